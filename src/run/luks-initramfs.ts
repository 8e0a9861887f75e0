import { readFile } from "node:fs/promises";
import type { Host } from "../host/host.js";
import { BuildError } from "../report/errors.js";
import type { Mount } from "../storage/volume.js";
import type { Root } from "../target/root.js";
import { fields } from "../host/devices/fstab.js";

const CRYPTTAB = "/etc/crypttab";
const HOOK = "/usr/share/initramfs-tools/hooks/cryptroot";
const PRINT_CRYPTTAB = new URL("initramfs-crypttab.sh", import.meta.url);

/**
 * Returns a test that an initramfs opens the LUKS volumes under / and /usr. Those that the kernel does
 * not know by their names are marked in crypttab first, since cryptsetup's hook could not find them.
 */
export async function earlyLuksTest(
  host: Host,
  root: Root,
  mounts: readonly Mount[],
): Promise<((version: string, path: string) => Promise<BuildError | undefined>) | undefined> {
  const { files } = root;
  const early = mounts.filter(({ path }) => path === "/" || path === "/usr");
  if (!early.some(({ volume }) => volume.isEncrypted()) || !(await files.exists(HOOK)))
    return undefined;
  const lines = ((await files.read(CRYPTTAB)) ?? "").split("\n");
  const wanted: string[][] = [];
  for (const layer of new Set(early.flatMap(({ volume }) => volume.stack()))) {
    const { mapping } = layer;
    const container = layer.luksContainer();
    if (!mapping || !container) continue;
    const { uuid } = await container.filesystem();
    const at = lines
      .map(fields)
      .findIndex(([name, source]) => name === mapping.name || source?.includes(uuid));
    if (at < 0) {
      host.warn(`${CRYPTTAB} has no line for "${mapping.name}"`, "the fstab step writes one");
      continue;
    }
    wanted.push(fields(lines[at] ?? ""));
    const [name = "", source = "", key = "none", options = "luks"] = lines[at]?.match(/\S+/g) ?? [];
    if (!mapping.renamed || options.split(",").includes("initramfs")) continue;
    lines[at] = `${name} ${source} ${key} ${options},initramfs`;
    await files.write(CRYPTTAB, lines.join("\n"));
  }

  return async (version, path) => {
    const isUsable = (await files.exists(path)) && (await files.exists(`/lib/modules/${version}`));
    if (!isUsable || (await opensAll(root, path, wanted))) return undefined;
    return new BuildError(`the image would not work: ${path} does not open its root`, {
      hint: `check ${CRYPTTAB}, and that update-initramfs is not turned off`,
    });
  };
}

async function opensAll(
  root: Root,
  initramfs: string,
  wanted: readonly string[][],
): Promise<boolean> {
  const command = ["sh", "-c", await readFile(PRINT_CRYPTTAB, "utf8"), "sh", initramfs];
  const options = { kernelFilesystems: true, capture: true, label: `unpacking ${initramfs}` };
  const present = (await root.run(command, options)).stdout.split("\n").map(fields);
  return wanted.every(([name, source]) =>
    present.some((entry) => entry[0] === name && entry[1] === source),
  );
}
