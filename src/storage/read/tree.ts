import { BuildError } from "../../report/errors.js";
import { nameFromBytes } from "../../host/files/byte-names.js";
import type { Content } from "./content.js";

const MOST_LINKS = 40;
/** Tools are asked about this many files at a time, which bounds the memory for their answers. */
export const BATCH = 2000;

/** By the top four bits of a mode. */
const TYPES = {
  1: "fifo",
  2: "character device",
  4: "directory",
  6: "block device",
  8: "file",
  10: "symlink",
  12: "socket",
} as const;

export type FileType = (typeof TYPES)[keyof typeof TYPES];

/**
 * One name in a filesystem. Names, paths and targets are strings with one character for each byte,
 * since they need not be UTF-8.
 */
export interface Node {
  readonly reader: Reader;
  /** Hard links share it. */
  readonly inode: number;
  /** With the bits of the type. */
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly size: number;
  /** The size without holes. */
  room: number;
  /** Where a symlink points, or the "MAJOR:MINOR" of a device. */
  target: string | undefined;
  /** Its extended attributes, if it has any. */
  attributes: Map<string, string> | undefined;
  readonly children: Map<string, Node> | undefined;
}

export interface Reader {
  /** The number of the partition that it reads; 0 if the image has no table. */
  readonly partition: number;
  /** The contents of regular files, in order. */
  open(files: readonly Node[]): Promise<Content[]>;
}

export interface Filesystem {
  readonly root: Node;
  readonly size: number;
  readonly used: number;
  /** The settings on which it depends whether a kernel or a boot loader can read it. */
  readonly features: readonly string[];
  /** The ranges that it leaves to a boot loader, as [start, end]. */
  readonly bootAreas?: readonly (readonly [number, number])[];
  /** A line for each subvolume of btrfs, with its path, id and flags. */
  readonly subvolumeLines?: readonly string[];
  /** It was not unmounted cleanly, and its journal holds changes that the files do not show yet. */
  readonly needsRecovery?: boolean;
  /** btrfs's subvolumes by id, and the one that is mounted unless another is asked for. */
  readonly subvolumes?: ReadonlyMap<number, Node>;
  readonly defaultRoot?: Node;
}

/** Says why a sound volume cannot be read here. Any other error of a reader means damage. */
export class Unreadable extends BuildError {}

export function makeNode(
  reader: Reader,
  { inode, mode, uid, gid, size }: Pick<Node, "inode" | "mode" | "uid" | "gid" | "size">,
): Node {
  const type = typeOf({ mode });
  const bytes = type === "file" || type === "symlink" ? size : 0;
  const children = type === "directory" ? new Map<string, Node>() : undefined;
  const later = { target: undefined, attributes: undefined };
  return { reader, inode, mode, uid, gid, size: bytes, room: bytes, children, ...later };
}

export function addChild(parent: Node, name: string, child: Node): void {
  if (!parent.children || /\/|^\.{0,2}$/.test(name) || parent.children.has(name))
    throw new BuildError(`a directory holds an invalid or repeated name, "${decode(name)}"`);
  parent.children.set(name, child);
}

export function typeOf({ mode }: Pick<Node, "mode">): FileType {
  const type = (TYPES as Partial<Record<number, FileType>>)[mode >> 12];
  if (!type) throw new BuildError(`a file has the impossible mode ${mode.toString(8)}`);
  return type;
}

export function isDevice(node: Node): boolean {
  return typeOf(node).endsWith("device");
}

/** Turns a string of bytes into text. */
export function decode(bytes: string): string {
  return /[\x80-\xff]/.test(bytes) ? nameFromBytes(Buffer.from(bytes, "latin1")) : bytes;
}

/** The nodes from `root` down to `path`. Symlinks are followed within the tree. */
export function trail(root: Node, path: string, followLast = true): Node[] | undefined {
  const nodes = [root];
  const names = path.split("/").filter(Boolean);
  let links = 0;
  for (let name = names.shift(); name !== undefined; name = names.shift()) {
    if (name === ".." && nodes.length > 1) nodes.pop();
    if (name === "." || name === "..") continue;
    const node = nodes.at(-1)?.children?.get(name);
    if (!node) return undefined;
    if (typeOf(node) === "symlink" && (followLast || names.length > 0)) {
      if (++links > MOST_LINKS) return undefined;
      if (node.target?.startsWith("/")) nodes.length = 1;
      names.unshift(...(node.target ?? "").split("/").filter(Boolean));
    } else nodes.push(node);
  }
  return nodes;
}

export function find(root: Node, path: string, followLast = true): Node | undefined {
  return trail(root, path, followLast)?.at(-1);
}

/** Every node with its path, parents first and in the order of names. The root's path is "". */
export function* walk(root: Node, path = ""): Generator<[string, Node]> {
  const pending: [string, Node][] = [[path, root]];
  for (let next = pending.pop(); next; next = pending.pop()) {
    yield next;
    const [parent, { children }] = next;
    if (!children) continue;
    for (const name of [...children.keys()].sort().reverse())
      pending.push([`${parent}/${name}`, children.get(name) as Node]);
  }
}

export function* batches<T>(items: readonly T[], size = BATCH): Generator<T[]> {
  for (let at = 0; at < items.length; at += size) yield items.slice(at, at + size);
}

/** The contents of regular files, which may be on several volumes. */
export async function* contentsOf(files: readonly Node[]): AsyncGenerator<[Node, Content]> {
  for (const batch of batches(files)) {
    const contents = new Map<Node, Content>();
    for (const reader of new Set(batch.map((file) => file.reader))) {
      const own = batch.filter((file) => file.reader === reader);
      const opened = await reader.open(own);
      own.forEach((file, index) => contents.set(file, opened[index] as Content));
    }
    for (const file of batch) yield [file, contents.get(file) as Content];
  }
}

/** A file as a string of bytes; empty if it is not there. */
export async function readFile(root: Node, path: string): Promise<string> {
  const node = find(root, path);
  if (!node || typeOf(node) !== "file") return "";
  const [content] = await node.reader.open([node]);
  return content?.read().toString("latin1") ?? "";
}
