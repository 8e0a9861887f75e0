import { basename } from "node:path";
import type { Chroot } from "../chroot/chroot.js";
import type { ImageFiles } from "../../files/files.js";

/** The name is fixed, since apt's log records it. */
const DIRECTORY = "/var/cache/apt/local";

/** Where the image's apt finds these package files of the host. It insists on the ending. */
export function localPaths(debs: readonly string[]): string[] {
  return debs.map((file, index) => {
    const name = basename(file, ".deb").replace(/[^\w.+~-]/g, "_");
    return `${DIRECTORY}/${index + 1}-${name}.deb`;
  });
}

/** Gives debconf its answers, and keeps the host's package files in the image while `work` runs. */
export async function withLocalInputs<T>(
  { files, chroot }: { files: ImageFiles; chroot: Chroot },
  { debs = [], preseed }: { debs?: readonly string[]; preseed?: string },
  work: () => Promise<T>,
): Promise<T> {
  if (preseed) await chroot.run(["debconf-set-selections"], { input: `${preseed}\n` });
  if (debs.length === 0) return work();
  try {
    for (const [index, path] of localPaths(debs).entries())
      await files.copyIn(debs[index] ?? "", path);
    return await work();
  } finally {
    await files.remove(DIRECTORY);
  }
}
