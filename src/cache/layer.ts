import { lstat, rmdir, unlink, type FileHandle } from "node:fs/promises";
import { TAR_CREATE, tarExtract } from "../host/tar.js";
import { ifPresent } from "../report/errors.js";
import type { Entry } from "./entries.js";
import { ESP_PATHS } from "./lineage.js";
import { compare, type Listing, type Tree } from "./tree.js";

/** What a step did to a tree. */
export interface Layer {
  readonly changed: readonly string[];
  /** With those that changed their type, and so must go before they come back. */
  readonly removed: readonly string[];
}

export function layerBetween(tree: Tree, before: Listing, after: Listing): Layer {
  const { changed, removed } = compare(before, after);
  const retyped = changed.filter(
    (path) => before.has(path) && before.get(path)?.[0] !== after.get(path)?.[0],
  );
  // Here /boot may have been made for the ESP; a system without one needs it from the layer.
  const esp = tree.sites().some(({ path }) => path === ESP_PATHS[0]) ? ["/boot"] : [];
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

/** `file` is the entry, open at its archive. */
export async function applyLayer(
  tree: Tree,
  { manifest, archive }: Entry,
  file: FileHandle,
): Promise<void> {
  // One by one, deepest first, so that nothing goes that the step did not remove.
  for (const path of manifest.removed.toReversed()) {
    const target = tree.onHost(path);
    const stats = await ifPresent(lstat(target));
    if (stats) await (stats.isDirectory() ? rmdir(target) : unlink(target));
  }
  await tree.run(tarExtract(archive.zstd ? ["zstd"] : undefined), {
    input: file.fd,
    label: `restoring "${manifest.title}" from the cache`,
  });
}
