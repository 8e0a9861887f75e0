import { mkdir, readdir, statfs, symlink } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { removeTree } from "../../host/devices/mount-table.js";
import { realTarget, sidecar } from "../../host/files/pending-file.js";
import { stopInheritance } from "../../host/work-directory.js";
import type { Host } from "../../host/host.js";
import type { Volume } from "../volume.js";

/** The directories in which an overlay keeps what is written to it. */
export const UPPER_LAYERS = ["upper", "work"];

/** The magic numbers of ext, xfs, btrfs and f2fs. A shared folder may lose owners or attributes. */
const FAITHFUL = [0xef53, 0x58465342, 0x9123683e, 0xf2f52010];

/**
 * An overlay cannot keep its files on another, and a container's TMPDIR is on one. The image is
 * usually on a real disk, so this makes the layers beside it, with links to them in `layers`.
 * Returns their directory, or undefined if that disk will not do.
 */
export async function layersBesideImage(
  host: Host,
  volume: Volume,
  layers: string,
): Promise<string | undefined> {
  const disk = volume.stack().find((layer) => layer.disk)?.disk;
  if (!disk || disk.isDevice) return undefined;
  const image = await realTarget(disk.path);
  if (!FAITHFUL.includes((await statfs(dirname(image))).type)) return undefined;
  const directory = sidecar(image, basename(layers));
  await mkdir(directory, { mode: 0o700 });
  await stopInheritance(host, directory);
  for (const name of UPPER_LAYERS) {
    await mkdir(join(directory, name));
    await removeTree(join(layers, name));
    await symlink(join(directory, name), join(layers, name));
  }
  return directory;
}

/** Removes the layers that a killed build left beside an image. */
export async function removeLayersBeside(image: string): Promise<void> {
  const prefix = basename(sidecar(image, "stage-"));
  for (const name of await readdir(dirname(image)))
    if (name.startsWith(prefix)) await removeTree(join(dirname(image), name));
}
