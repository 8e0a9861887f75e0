import { dirname } from "node:path";
import { type ImageFiles, type State, holderOf } from "vmdb2-ts";

/**
 * Returns a test for whether a path is on FAT. It goes by the mounts, since a staged FAT volume is
 * a tmpfs until the end.
 */
export function fatTest(state: State, files: ImageFiles): (path: string) => boolean {
  const all = state.volumes.flatMap(({ tag }) => state.mountOf(tag) ?? []);
  const top = all.find(({ directory }) => directory === files.directory);
  const mounts = top ? state.mountsWith(top.volume.tag) : [];
  return (path) => /fat$/.test(holderOf(mounts, dirname(path))?.type ?? "");
}
