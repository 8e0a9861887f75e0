import { stat } from "node:fs/promises";
import { BuildError } from "../report/errors.js";
import { mountAll, type Layout } from "./system/mounts.js";
import { readPackages, type Package } from "./system/packages.js";
import type { Workspace } from "../storage/read/workspace.js";
import { readDisk, type Disk } from "./image/disk.js";
import { toRaw } from "./image/formats.js";
import { readVolume, withContext, type Volume } from "./image/volumes.js";

export interface Image extends Layout {
  readonly name: string;
  readonly format: string;
  readonly compression: string | undefined;
  readonly disk: Disk;
  readonly volumes: readonly Volume[];
  /** The packages of each system, by the name of its tree. */
  readonly packages: ReadonlyMap<string, readonly Package[]>;
}

/** Reads all that an image holds, except the contents of its files. */
export async function openImage(space: Workspace, name: string): Promise<Image> {
  try {
    const stats = await stat(name);
    if (!stats.isFile() && !stats.isBlockDevice())
      throw new BuildError("it is neither a regular file nor a block device");
    const { path, format, compression } = await toRaw(space, name);
    const disk = await readDisk(space, path);
    const volumes = [];
    for (const area of disk.areas) volumes.push(await readVolume(space, disk, area));
    const layout = await mountAll(volumes);
    const packages = new Map<string, Package[]>();
    for (const tree of layout.trees)
      if (tree.isSystem) packages.set(tree.name, await readPackages(tree.root));
    return { name, format, compression, disk, volumes, packages, ...layout };
  } catch (error) {
    space.signal.throwIfAborted();
    throw withContext(`cannot read ${name}`, error);
  }
}
