import { readFile } from "node:fs/promises";
import type { Host } from "../host/host.js";
import { BuildError } from "../report/errors.js";
import type { Mount } from "../storage/volume.js";
import type { Root } from "../target/root.js";

const CRYPTTAB = "/etc/crypttab";
const HOOK = "/usr/share/initramfs-tools/hooks/cryptroot";
const PRINT_CRYPTTAB = new URL("initramfs-crypttab.sh", import.meta.url);
const IN_IMAGE = { kernelFilesystems: true };

/** The fields of a line of crypttab: name, source, key and options. */
type Entry = readonly string[];

/**
 * Makes sure that each initramfs of a staged system opens the LUKS volumes under / and /usr.
 * cryptsetup's hook asks the kernel which those are, and here it can only be told by an option.
 */
export async function ensureInitramfsOpensLuks(
  host: Host,
  root: Root,
  mounts: readonly Mount[],
): Promise<void> {
  const { files } = root;
  const early = mounts.filter(({ path }) => path === "/" || path === "/usr");
  if (!early.some(({ volume }) => volume.isEncrypted()) || !(await files.exists(HOOK))) return;
  const lines = ((await files.read(CRYPTTAB)) ?? "").split("\n");
  const wanted: Entry[] = [];
  for (const layer of new Set(early.flatMap(({ volume }) => volume.stack()))) {
    const { mapping } = layer;
    const container = layer.luksContainer();
    if (!mapping || !container) continue;
    const { uuid } = await container.filesystem();
    const at = lines
      .map(fieldsOf)
      .findIndex(([name, source]) => name === mapping.name || source?.includes(uuid));
    if (at < 0) {
      host.warn(`${CRYPTTAB} has no line for "${mapping.name}"`, "the fstab step writes one");
      continue;
    }
    const [name = "", source = "", key = "none", options = "luks"] = fieldsOf(lines[at] ?? "");
    wanted.push([name, source]);
    if (options.split(",").includes("initramfs")) continue;
    lines[at] = `${name} ${source} ${key} ${options},initramfs`;
    await files.write(CRYPTTAB, lines.join("\n"));
  }

  for (const name of await files.list("/boot")) {
    const version = /^initrd\.img-(.+)$/.exec(name)?.[1];
    if (!version || !(await files.exists(`/lib/modules/${version}`))) continue;
    if (await opensAll(root, name, wanted)) continue;
    host.info(`renewing /boot/${name}, which would not open the encrypted root`);
    await root.run(["update-initramfs", "-u", "-k", version], IN_IMAGE);
    if (!(await opensAll(root, name, wanted)))
      throw new BuildError(`the image would not work: /boot/${name} does not open its root`, {
        hint: `check ${CRYPTTAB}, and that update-initramfs is not turned off`,
      });
  }
}

async function opensAll(root: Root, initramfs: string, wanted: readonly Entry[]): Promise<boolean> {
  const command = ["sh", "-c", await readFile(PRINT_CRYPTTAB, "utf8"), "sh", `/boot/${initramfs}`];
  const options = { ...IN_IMAGE, capture: true, label: `unpacking /boot/${initramfs}` };
  const present = (await root.run(command, options)).stdout.split("\n").map(fieldsOf);
  return wanted.every(([name, source]) =>
    present.some((entry) => entry[0] === name && entry[1] === source),
  );
}

function fieldsOf(line: string): Entry {
  return /^\s*#/.test(line) ? [] : line.trim().split(/\s+/);
}
