import { open } from "node:fs/promises";
import { readAt } from "../../../host/files/read-at.js";
import { crc32c } from "../../../host/files/crc32.js";

// The offsets are those of the structures in Linux's <linux/btrfs_tree.h>.
export const SUPERBLOCK = { at: 65536, size: 4096, chunks: 811 };
const NODE_HEADER = 101;
const KEY = 17;
const CHECKSUM = 32;
const NO_HOLES = 1 << 9;
export const ROOT_ITEM = 132;
export const CHUNK_ITEM = 228;
const DEVICE_ITEM = 216;
/** Where the copies of the superblock are, if the device is that large. */
const SUPERBLOCK_COPIES = [SUPERBLOCK.at, 2 ** 26, 2 ** 38];

export const EXTENT_TREE = 2;
const CHUNK_TREE = 3;
export const FILE_TREE = 5;

/** An item of a tree. Its key and data are views of the leaf, so they can be changed in place. */
export interface Item {
  readonly id: number;
  readonly type: number;
  readonly key: Buffer;
  readonly data: Buffer;
}

interface Node {
  readonly address: number;
  readonly bytes: Buffer;
  readonly children: readonly Node[];
}

export interface Chunk {
  readonly start: number;
  readonly length: number;
  /** Where its copies are in the file. */
  readonly copies: readonly number[];
}

export function read64(bytes: Buffer, offset: number): number {
  return Number(bytes.readBigUInt64LE(offset));
}

export function write64(bytes: Buffer, offset: number, value: number | bigint): void {
  bytes.writeBigInt64LE(BigInt(value), offset);
}

/** The superblock's facts that decide what can be changed. */
export async function btrfsFeatures(
  path: string,
): Promise<{ sectorSize: number; usesCrc32c: boolean; noHoles: boolean }> {
  const file = await open(path);
  const bytes = await readAt(file, SUPERBLOCK.at, SUPERBLOCK.size).finally(() => file.close());
  return {
    sectorSize: bytes.readUInt32LE(144),
    usesCrc32c: bytes.readUInt16LE(196) === 0,
    noHoles: (bytes.readUInt32LE(188) & NO_HOLES) !== 0,
  };
}

/**
 * Lets `edit` change the items of a new btrfs on one device, and saves them with fresh checksums.
 * No tool does this without mounting. Items cannot be added, removed, resized or reordered.
 */
export async function editBtrfs(
  path: string,
  edit: (itemsOf: (tree: number) => Promise<Item[]>) => Promise<void>,
): Promise<void> {
  await using file = await open(path, "r+");
  const superblock = await readAt(file, SUPERBLOCK.at, SUPERBLOCK.size);
  let chunks = systemChunks(superblock);
  const load = async (address: number): Promise<Node> => {
    const [position = 0] = positionsOf(chunks, address);
    const bytes = await readAt(file, position, superblock.readUInt32LE(148));
    if (bytes.readUInt32LE() !== crc32c(bytes.subarray(CHECKSUM)))
      throw new Error(`the btrfs node at ${address} has a wrong checksum`);
    const children = [];
    for (const pointer of isLeaf(bytes) ? [] : slots(bytes))
      children.push(await load(read64(pointer, KEY)));
    return { address, bytes, children };
  };
  const save = async ({ address, bytes, children }: Node): Promise<void> => {
    for (const child of children) await save(child);
    // A node repeats the first key of each child.
    for (const [index, pointer] of slots(bytes).entries())
      children[index]?.bytes.copy(pointer, 0, NODE_HEADER, NODE_HEADER + KEY);
    bytes.writeUInt32LE(crc32c(bytes.subarray(CHECKSUM)));
    for (const position of positionsOf(chunks, address)) {
      await file.write(bytes, 0, bytes.length, position);
    }
  };

  chunks = items(await load(read64(superblock, 88)))
    .filter(({ type }) => type === CHUNK_ITEM)
    .map(({ key, data }) => parseChunk(key, data));
  const roots = items(await load(read64(superblock, 80)));
  const addressOf = (tree: number): number | undefined => {
    if (tree === CHUNK_TREE) return read64(superblock, 88);
    const root = roots.find(({ id, type }) => id === tree && type === ROOT_ITEM);
    return root && read64(root.data, 176);
  };
  const opened = new Map<number, Node>();
  await edit(async (tree) => {
    const address = addressOf(tree);
    if (address === undefined) return [];
    const top = opened.get(tree) ?? (await load(address));
    opened.set(tree, top);
    return items(top);
  });
  for (const top of opened.values()) await save(top);
}

/** Makes a new btrfs on one device, and its file, `size` bytes long. No tool does this unmounted. */
export async function growBtrfs(path: string, size: number): Promise<void> {
  await editBtrfs(path, async (itemsOf) => {
    for (const { type, data } of await itemsOf(CHUNK_TREE))
      if (type === DEVICE_ITEM) write64(data, 8, size);
  });
  await using file = await open(path, "r+");
  await file.truncate(size);
  const bytes = await readAt(file, SUPERBLOCK.at, SUPERBLOCK.size);
  // The superblock has the size of the filesystem, and that of its own device.
  for (const offset of [112, 209]) write64(bytes, offset, size);
  for (const at of SUPERBLOCK_COPIES.filter((copy) => copy + SUPERBLOCK.size < size)) {
    write64(bytes, 48, at);
    bytes.writeUInt32LE(crc32c(bytes.subarray(CHECKSUM)));
    await file.write(bytes, 0, bytes.length, at);
  }
}

function isLeaf(node: Buffer): boolean {
  return node[100] === 0;
}

/** A leaf's item headers, or another node's pointers. Each begins with a key. */
export function slots(node: Buffer): Buffer[] {
  const size = KEY + (isLeaf(node) ? 8 : 16);
  return Array.from({ length: node.readUInt32LE(96) }, (_, index) =>
    node.subarray(NODE_HEADER + index * size, NODE_HEADER + (index + 1) * size),
  );
}

export function items({ bytes, children }: Node): Item[] {
  if (!isLeaf(bytes)) return children.flatMap(items);
  return slots(bytes).map((key) => {
    const start = NODE_HEADER + key.readUInt32LE(KEY);
    const data = bytes.subarray(start, start + key.readUInt32LE(KEY + 4));
    return { id: read64(key, 0), type: key.readUInt8(8), key, data };
  });
}

/** The superblock lists the chunks that hold the tree of all chunks. */
export function systemChunks(superblock: Buffer): Chunk[] {
  const chunks = [];
  const end = SUPERBLOCK.chunks + superblock.readUInt32LE(160);
  for (let at = SUPERBLOCK.chunks; at < end;) {
    const chunk = parseChunk(superblock.subarray(at), superblock.subarray(at + KEY));
    chunks.push(chunk);
    at += KEY + 48 + 32 * chunk.copies.length;
  }
  return chunks;
}

export function parseChunk(key: Buffer, data: Buffer): Chunk {
  const copies = Array.from({ length: data.readUInt16LE(44) }, (_, index) =>
    read64(data, 56 + 32 * index),
  );
  return { start: read64(key, 9), length: read64(data, 0), copies };
}

export function positionsOf(chunks: readonly Chunk[], address: number): number[] {
  const chunk = chunks.find(({ start, length }) => address >= start && address < start + length);
  if (!chunk) throw new Error(`no btrfs chunk holds address ${address}`);
  return chunk.copies.map((copy) => copy + address - chunk.start);
}
