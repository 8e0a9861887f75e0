import { lstat, rmdir, unlink } from "node:fs/promises";
import type { RunOptions } from "../host/process/runner.js";
import { TAR_CREATE, tarExtract } from "../host/files/tar.js";
import { ifPresent } from "../report/errors.js";
import { ESP_PATHS } from "../host/devices/esp-paths.js";
import { compare, type Listing } from "./tree/listing.js";
import type { Tree } from "./tree/tree.js";

/** What a step did to a tree. */
export interface Layer {
  readonly changed: readonly string[];
  /**
   * What the step removed. A path that changed its type is listed too, since the old file must go
   * first.
   */
  readonly removed: readonly string[];
}

export function layerBetween(tree: Tree, before: Listing, after: Listing): Layer {
  const { changed, removed } = compare(before, after);
  const retyped = changed.filter(
    (path) => before.has(path) && before.get(path)?.type !== after.get(path)?.type,
  );
  // /boot may exist only as the way to the ESP's mount point. A build without an ESP must then get
  // it from the layer.
  const esp = tree.mountedVolumes().some(({ path }) => path === ESP_PATHS[0]) ? ["/boot"] : [];
  return {
    changed: [...new Set([...changed, ...esp])].sort(),
    removed: [...removed, ...retyped].sort(),
  };
}

export async function packLayer(tree: Tree, paths: readonly string[], file: string): Promise<void> {
  const options = [
    "--pax-option=delete=atime,delete=ctime",
    "--no-recursion",
    "--null",
    "--files-from=-",
  ];
  await tree.runOn(paths, [...TAR_CREATE, `--file=${file}`, ...options], {
    label: `writing ${file}`,
  });
}

/** Removes these paths, and then unpacks an archive that `packLayer` made. */
export async function applyLayer(
  tree: Tree,
  removed: readonly string[],
  archive: { readonly input: RunOptions["input"]; readonly zstd: boolean },
): Promise<void> {
  // Files are removed one by one, deepest first, so that nothing goes that the step did not remove.
  for (const path of removed.toReversed()) {
    const target = tree.onHost(path);
    const stats = await ifPresent(lstat(target));
    if (stats) await (stats.isDirectory() ? rmdir(target) : unlink(target));
  }
  await tree.run(tarExtract(archive.zstd ? ["zstd"] : undefined), {
    input: archive.input,
    label: "unpacking an entry of the cache",
  });
}
