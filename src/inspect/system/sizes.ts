import { decode, walk, type Node, type Reader } from "../../storage/read/tree.js";

const DEPTH = 3;

/** The room that files take under each directory of the top three levels. Hard links count once. */
export function directorySizes(root: Node): Map<string, number> {
  const sizes = new Map<string, number>();
  const seen = new Map<Reader, Set<number>>();
  for (const [path, { room, reader, inode }] of walk(root)) {
    const inodes = seen.get(reader) ?? new Set();
    if (room === 0 || inodes.has(inode)) continue;
    seen.set(reader, inodes.add(inode));
    for (
      let end = 0, depth = 0;
      end >= 0 && depth <= DEPTH;
      end = path.indexOf("/", end + 1), depth++
    ) {
      const directory = decode(path.slice(0, end)) || "/";
      sizes.set(directory, (sizes.get(directory) ?? 0) + room);
    }
  }
  return sizes;
}
