import { splitDeviceNumber } from "../../../host/devices/device-number.js";
import { BuildError } from "../../../report/errors.js";
import { addAttribute } from "../attributes.js";
import { Content, pause, type Extent } from "../content.js";
import { addChild, isDevice, makeNode, typeOf, Unreadable } from "../tree.js";
import type { Filesystem, Node, Reader } from "../tree.js";
import { requireRoom, type RawVolume } from "../volume.js";
import { Blocks, type Block, type Table } from "./blocks.js";

/** Where the superblock has the place of each table. */
const TABLES = { ids: 48, attributes: 56, inodes: 64, names: 72, fragments: 80, exports: 88 };
/** The top four bits of a mode, for the types from 1 on. The next seven are their extended forms. */
const TYPE_BITS = [4, 8, 10, 6, 2, 1, 12];
const NONE = 0xffffffff;
const STORED_DATA = 1 << 24;
const ATTRIBUTE_PREFIXES = ["user.", "trusted.", "security."];
const VALUE_IS_ELSEWHERE = 0x100;

type Tables = Record<"inodes" | "names" | "ids" | "fragments" | "lists" | "attributes", Table>;
/** A file has `length` bytes at `offset`, which are those of a block from `skip` on. */
type Piece = Pick<Extent, "offset" | "length"> & { readonly block: Block; readonly skip: number };

/**
 * Reads squashfs. Without root, unsquashfs loses owners, devices and extended attributes; and its
 * pseudo files have every hole written out.
 */
export class SquashfsReader implements Reader {
  readonly partition: number;
  private readonly superblock: Buffer;
  private readonly blocks: Blocks;
  private readonly pieces = new Map<number, Piece[]>();

  constructor(private readonly volume: RawVolume) {
    this.partition = volume.partition;
    this.superblock = volume.content.read(0, 96);
    if (this.superblock.readUInt16LE(28) !== 4) throw new Unreadable("it is an old squashfs");
    this.blocks = new Blocks(volume, this.superblock.readUInt16LE(20));
  }

  async read(): Promise<Filesystem> {
    const { superblock, volume } = this;
    const size = read64(superblock, 40);
    requireRoom(volume, size);
    const tables = await this.readTables();
    const top = follow(tables.inodes, superblock, 32);
    const root = this.node(tables, top);
    const directories = new Map([[root.inode, { directory: root, inode: top }]]);
    for (const { directory, inode } of directories.values()) {
      await pause(volume.space.signal);
      for (const [name, own] of entriesOf(tables, inode)) {
        const child = this.node(tables, own);
        addChild(directory, name, child);
        if (!child.children) continue;
        if (directories.has(child.inode)) throw new BuildError("a directory has two names");
        directories.set(child.inode, { directory: child, inode: own });
      }
    }
    return { root, size, used: size, features: [this.blocks.compression] };
  }

  async open(files: readonly Node[]): Promise<Content[]> {
    const lists = files.map(({ inode }) => this.pieces.get(inode) ?? []);
    const contentOf = await this.blocks.open(lists.flat().map(({ block }) => block));
    const extentOf = ({ offset, length, block, skip }: Piece): Extent => ({
      ...{ offset, length },
      ...{ source: contentOf(block), position: skip },
    });
    return files.map(({ size }, index) => new Content(size, lists[index]?.map(extentOf) ?? []));
  }

  /** After the inodes and names, each table is followed by a list of where its blocks start. */
  private async readTables(): Promise<Tables> {
    const { superblock, blocks } = this;
    const place = (name: keyof typeof TABLES): number => read64(superblock, TABLES[name]);
    const pointer = (at: number): number =>
      at < read64(superblock, 40) ? read64(this.volume.content.read(at, 8), 0) : at;
    const hasFragments = superblock.readUInt32LE(16) > 0;
    const starts = {
      fragments: hasFragments ? pointer(place("fragments")) : place("fragments"),
      exports: pointer(place("exports")),
      ids: pointer(place("ids")),
      attributes: pointer(place("attributes")),
    };
    const lists = pointer(place("attributes") + 16);
    return {
      inodes: await blocks.table(place("inodes"), place("names")),
      names: await blocks.table(place("names"), Math.min(...Object.values(starts))),
      ids: await blocks.table(starts.ids, place("ids")),
      fragments: await blocks.table(starts.fragments, place("fragments")),
      attributes: await blocks.table(starts.attributes, lists),
      lists: await blocks.table(lists, place("attributes")),
    };
  }

  private node(tables: Tables, inode: Buffer): Node {
    const type = inode.readUInt16LE() - 1;
    const isExtended = type >= TYPE_BITS.length;
    const mode = ((TYPE_BITS[type % TYPE_BITS.length] ?? 0) << 12) | inode.readUInt16LE(2);
    const kind = typeOf({ mode });
    const fileSize = (): number => (isExtended ? read64(inode, 24) : inode.readUInt32LE(28));
    const node = makeNode(this, {
      inode: inode.readUInt32LE(12),
      mode,
      uid: tables.ids.bytes.readUInt32LE(4 * inode.readUInt16LE(4)),
      gid: tables.ids.bytes.readUInt32LE(4 * inode.readUInt16LE(6)),
      size: kind === "file" ? fileSize() : kind === "symlink" ? inode.readUInt32LE(20) : 0,
    });
    if (kind === "file") this.addPieces(tables, node, inode, isExtended);
    if (kind === "symlink") node.target = inode.toString("latin1", 24, 24 + node.size);
    if (isDevice(node)) {
      const { major, minor } = splitDeviceNumber(BigInt(inode.readUInt32LE(20)));
      node.target = `${major}:${minor}`;
    }
    const places: Partial<Record<string, number>> = {
      directory: 36,
      file: 52,
      fifo: 20,
      socket: 20,
    };
    const list = isExtended ? inode.readUInt32LE(places[kind] ?? 24 + node.size) : NONE;
    if (list !== NONE) addAttributes(tables, node, list);
    return node;
  }

  /** A file is whole blocks, of which some may be holes, and then perhaps a part of a shared one. */
  private addPieces(tables: Tables, node: Node, inode: Buffer, isExtended: boolean): void {
    const blockSize = this.superblock.readUInt32LE(12);
    const fragment = inode.readUInt32LE(isExtended ? 44 : 20);
    const end = fragment === NONE ? node.size : node.size - (node.size % blockSize);
    const pieces: Piece[] = [];
    let position = isExtended ? read64(inode, 16) : inode.readUInt32LE(16);
    for (let [offset, at] = [0, isExtended ? 56 : 32]; offset < end; offset += blockSize, at += 4) {
      const block = blockAt(position, inode.readUInt32LE(at));
      position += block.length;
      const length = Math.min(blockSize, end - offset);
      if (block.length > 0) pieces.push({ offset, length, block, skip: 0 });
    }
    if (end < node.size) {
      const entry = tables.fragments.bytes.subarray(16 * fragment);
      const block = blockAt(read64(entry, 0), entry.readUInt32LE(8));
      const skip = inode.readUInt32LE(isExtended ? 48 : 24);
      pieces.push({ offset: end, length: node.size - end, block, skip });
    }
    node.room = pieces.reduce((sum, { length }) => sum + length, 0);
    this.pieces.set(node.inode, pieces);
  }
}

/** The names in a directory, each with the bytes of its inode. They come in runs that share a block. */
function* entriesOf({ inodes, names }: Tables, inode: Buffer): Generator<[string, Buffer]> {
  const isExtended = inode.readUInt16LE() > TYPE_BITS.length;
  // The size counts three bytes for "." and "..", which are not stored.
  const size = (isExtended ? inode.readUInt32LE(20) : inode.readUInt16LE(24)) - 3;
  if (size <= 0) return;
  const bytes = isExtended
    ? names.at(inode.readUInt32LE(24), inode.readUInt16LE(34))
    : names.at(inode.readUInt32LE(16), inode.readUInt16LE(26));
  for (let at = 0; at < size;) {
    const [last, block] = [bytes.readUInt32LE(at), bytes.readUInt32LE(at + 4)];
    at += 12;
    for (let index = 0; index <= last; index++) {
      const end = at + 9 + bytes.readUInt16LE(at + 6);
      yield [bytes.toString("latin1", at + 8, end), inodes.at(block, bytes.readUInt16LE(at))];
      at = end;
    }
  }
}

function addAttributes({ lists, attributes }: Tables, node: Node, list: number): void {
  let rest = follow(attributes, lists.bytes, 16 * list);
  for (let left = lists.bytes.readUInt32LE(16 * list + 8); left > 0; left--) {
    const [type, end] = [rest.readUInt16LE(), 4 + rest.readUInt16LE(2)];
    const name = (ATTRIBUTE_PREFIXES[type & 0xff] ?? "") + rest.toString("latin1", 4, end);
    const value =
      type & VALUE_IS_ELSEWHERE ? follow(attributes, rest, end + 4) : rest.subarray(end);
    addAttribute(node, name, value.subarray(4, 4 + value.readUInt32LE()));
    rest = rest.subarray(end + 4 + rest.readUInt32LE(end));
  }
}

/** What the reference at `at` in `bytes` leads to in a table. */
function follow(table: Table, bytes: Buffer, at: number): Buffer {
  return table.at(bytes.readUIntLE(at + 2, 6), bytes.readUInt16LE(at));
}

function blockAt(position: number, word: number): Block {
  return { position, length: word % STORED_DATA, isStored: word >= STORED_DATA };
}

function read64(bytes: Buffer, at: number): number {
  return Number(bytes.readBigUInt64LE(at));
}
