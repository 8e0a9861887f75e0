import { lstat, open } from "node:fs/promises";
import type { Tree } from "./tree.js";

/** Starts to watch regular files for reading, by setting their access times to zero. */
export async function watchReads(tree: Tree, paths: readonly string[]): Promise<void> {
  if (paths.length > 0) await tree.runOn(paths, ["xargs", "-0", "touch", "-ach", "--date=@0"]);
}

/** Whether a watched file was certainly not read. A filesystem that keeps no access times cannot say. */
export async function wasUnread(tree: Tree, path: string): Promise<boolean> {
  const accessed = async (): Promise<boolean> => (await lstat(tree.onHost(path))).atimeMs !== 0;
  if (await accessed()) return false;
  const file = await open(tree.onHost(path));
  await file.read(Buffer.alloc(1)).finally(() => file.close());
  return accessed();
}
