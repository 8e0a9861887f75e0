import { holderOf, type Context, type Host, type Volume } from "vmdb2-ts";
import { addBootTask } from "../_shared/boot-task.js";
import { sharePassphrases } from "../_shared/passphrases.js";
import { initOf } from "../_shared/system.js";

/** Each line has a volume's name, its UUID, and the digest of the key that the build gave it. */
const LIST = "/etc/reencrypt.list";

interface Header {
  readonly keyslots: object;
  readonly tokens: object;
  readonly digests: Readonly<Record<string, { readonly digest: string }>>;
}

/** Has each copy of the image encrypt its LUKS volumes anew at its first boot, and names those that cannot be. */
export async function renewVolumeKeys(tag: string, context: Context): Promise<void> {
  const { state, host } = context;
  const root = state.root(tag);
  const crypttab = ((await root.files.read("/etc/crypttab")) ?? "").split("\n");
  const lines = [];
  for (const volume of state.volumes) {
    const container = volume.luksContainer();
    if (!container) continue;
    const { uuid } = await container.filesystem();
    const row = crypttab
      .find((line) => !line.startsWith("#") && line.includes(uuid))
      ?.match(/\S+/g);
    const header = await headerOf(host, container);
    const obstacle = await obstacleTo(tag, volume, { row, header }, context);
    if (obstacle)
      host.info(`generalize: all copies will share the key of "${volume.tag}", since ${obstacle}`);
    else
      lines.push(
        `${row?.[0] ?? ""} ${uuid} ${Object.values(header?.digests ?? {})[0]?.digest ?? ""}\n`,
      );
  }
  if (lines.length === 0) return;
  await sharePassphrases(root);
  await root.files.write(LIST, lines.join(""));
  await addBootTask(root, new URL("reencrypt.service", import.meta.url));
}

async function headerOf(host: Host, container: Volume): Promise<Header | undefined> {
  const command = ["cryptsetup", "luksDump", "--dump-json-metadata", await container.device()];
  const { status, stdout } = await host.run(command, { capture: true, mayFail: true });
  return status === 0 ? (JSON.parse(stdout) as Header) : undefined;
}

async function obstacleTo(
  tag: string,
  volume: Volume,
  { row, header }: { row?: readonly string[] | null; header?: Header },
  { state, plan }: Context,
): Promise<string | undefined> {
  const root = state.root(tag);
  const mounts = state.mountsWith(tag);
  const holds = (path: string): boolean =>
    holderOf(mounts, path)?.volume.stack().includes(volume) ?? false;
  if (!row) return "/etc/crypttab does not name its UUID";
  if (!header) return "the host's cryptsetup cannot read its header";
  if ((await initOf(root.files)) !== "systemd") return "the image has no systemd";
  if (holds("/boot/grub") && plan.all("loader").some(({ readsBoot }) => readsBoot))
    return "the boot loader could not open it after a power cut";
  if ([...Object.keys(header.keyslots), ...Object.keys(header.tokens)].length > 1)
    return "it has several keyslots or a token";
  if (/keyscript|keyfile-|-device=|pkcs11/.test(row[3] ?? ""))
    return "it is not opened by a plain passphrase or key file";
  if ((holds("/") || holds("/usr")) && !(await root.initramfs.hasTools()))
    return "the image has no initramfs-tools";
  return undefined;
}
