import { BuildError } from "../../../report/errors.js";
import { FILE_TREE, read64, ROOT_ITEM } from "./format.js";
import { addAttribute } from "../attributes.js";
import { Content, pause, type Extent } from "../content.js";
import { addChild, isDevice, makeNode, typeOf, walk } from "../tree.js";
import type { Filesystem, Node, Reader } from "../tree.js";
import { flagNames, requireRoom, type RawVolume } from "../volume.js";
import { Decompressor, type Packed } from "./decompress.js";
import { BtrfsTrees } from "./trees.js";

// The numbers and offsets are those of Linux's <linux/btrfs_tree.h>.
const ITEMS = { inode: 1, attribute: 24, name: 84, index: 96, extent: 108, rootReference: 156 };
const EXTENTS = { inline: 0, preallocated: 2 };
const TOP_DIRECTORY = 256;
const INLINE_DATA = 21;
const NAME_HEADER = 30;
/** The first MiB has nothing of btrfs but its superblock. */
const BOOT_AREAS = [
  [0, 0x10000],
  [0x11000, 0x100000],
] as const;

interface Name {
  readonly parent: number;
  readonly name: string;
  readonly id: number;
  readonly isSubvolume: boolean;
}

/**
 * Reads btrfs from its trees. Its tools take no offset, and without root they give no owners and no
 * devices. Subvolumes appear as directories, as they do when the top level is mounted.
 */
export class BtrfsReader implements Reader {
  readonly partition: number;
  private readonly trees: BtrfsTrees;
  private readonly decompressor: Decompressor;
  /** Each file's extent items, by our own number for its inode: offset and item, in turn. */
  private readonly extents: (number | string)[][] = [];
  private readonly addresses = new Map<number, number>();
  private readonly references = new Set<string>();
  private readonly subvolumes = new Map<number, Node>();

  constructor(private readonly volume: RawVolume) {
    this.partition = volume.partition;
    this.trees = new BtrfsTrees(volume.content);
    this.decompressor = new Decompressor(volume.space, this.trees.superblock.readUInt32LE(144));
  }

  async read(): Promise<Filesystem> {
    const { superblock } = this.trees;
    const size = read64(superblock, 112);
    requireRoom(this.volume, size);
    this.trees.loadChunks();
    let defaultId = FILE_TREE;
    const readOnly = new Set<number>();
    for (const { id, type, key, data } of this.trees.items(read64(superblock, 80))) {
      if (type === ROOT_ITEM && data.readUInt8(208) & 1) readOnly.add(id);
      if (type === ROOT_ITEM) this.addresses.set(id, read64(data, 176));
      else if (type === ITEMS.rootReference) this.references.add(`${id}/${read64(key, 9)}`);
      else if (type === ITEMS.name && nameIn(data) === "default") defaultId = read64(data, 0);
    }
    const root = await this.readSubvolume(FILE_TREE);
    const ids = new Map([...this.subvolumes].map(([id, node]) => [node, id]));
    const subvolumeLines = [];
    for (const [path, node] of walk(root)) {
      const id = ids.get(node);
      if (id === undefined) continue;
      const flags = [id === defaultId && "default", readOnly.has(id) && "read-only"];
      subvolumeLines.push(`${path || "/"} (${[`id ${id}`, ...flags].filter(Boolean).join(", ")})`);
    }
    return {
      root,
      subvolumeLines,
      features: [
        ...flagNames("compat_ro", superblock.readUInt32LE(180)),
        ...flagNames("incompat", superblock.readUInt32LE(188)),
      ],
      bootAreas: BOOT_AREAS,
      size,
      used: read64(superblock, 120),
      needsRecovery: read64(superblock, 96) !== 0,
      subvolumes: this.subvolumes,
      defaultRoot: this.subvolumes.get(defaultId),
    };
  }

  async open(files: readonly Node[]): Promise<Content[]> {
    const lists = files.map(({ inode }) => this.extentsOf(inode));
    const unpacked = await this.decompressor.unpack(lists.flat().filter((run) => "method" in run));
    return files.map(({ size }, index) => {
      const runs = lists[index]?.map((run) => ("method" in run ? unpacked.get(run) : run));
      return new Content(size, runs as Extent[]);
    });
  }

  private async readSubvolume(subvolume: number): Promise<Node> {
    const address = this.addresses.get(subvolume);
    if (address === undefined || this.subvolumes.has(subvolume))
      throw new BuildError(`subvolume ${subvolume} is missing, or has two names`);
    const { inodes, names } = await this.scan(address);
    const root = inodes.get(TOP_DIRECTORY);
    if (!root) throw new BuildError(`subvolume ${subvolume} has no top directory`);
    this.subvolumes.set(subvolume, root);
    const links = [...inodes.values()].filter((node) => typeOf(node) === "symlink");
    const targets = this.volume.onlySizes ? [] : await this.open(links);
    links.forEach((link, index) => (link.target = targets[index]?.read().toString("latin1")));

    const named = new Set([root]);
    for (const { parent, name, id, isSubvolume } of names) {
      const node = isSubvolume ? await this.readNested(subvolume, id) : inodes.get(id);
      const directory = inodes.get(parent);
      if (!node || !directory) throw new BuildError("a directory names an inode that is missing");
      if (node.children && named.has(node)) throw new BuildError("a directory has two parents");
      addChild(directory, name, named.has(node) ? { ...node } : node);
      named.add(node);
    }
    return root;
  }

  /** A snapshot keeps the name of a subvolume that was inside its original, as an empty directory. */
  private async readNested(parent: number, id: number): Promise<Node> {
    if (this.references.has(`${parent}/${id}`)) return this.readSubvolume(id);
    return makeNode(this, {
      inode: this.extents.push([]) - 1,
      mode: 0o40755,
      uid: 0,
      gid: 0,
      size: 0,
    });
  }

  private async scan(address: number): Promise<{ inodes: Map<number, Node>; names: Name[] }> {
    const inodes = new Map<number, Node>();
    const names: Name[] = [];
    for (const { id, type, key, data } of this.trees.items(address)) {
      if (type === ITEMS.inode) {
        inodes.set(id, this.nodeOf(data));
        if (inodes.size % 1000 === 0) await pause(this.volume.space.signal);
      } else if (type === ITEMS.attribute) {
        addAttributes(inodes.get(id), data);
      } else if (type === ITEMS.index) {
        const isSubvolume = data.readUInt8(8) === ROOT_ITEM;
        names.push({ parent: id, name: nameIn(data), id: read64(data, 0), isSubvolume });
      } else if (type === ITEMS.extent) {
        // As a string, an item takes far less memory than as a buffer.
        this.extents[inodes.get(id)?.inode ?? -1]?.push(read64(key, 9), data.toString("latin1"));
      }
    }
    return { inodes, names };
  }

  private nodeOf(item: Buffer): Node {
    const node = makeNode(this, {
      inode: this.extents.push([]) - 1,
      size: read64(item, 16),
      uid: item.readUInt32LE(44),
      gid: item.readUInt32LE(48),
      mode: item.readUInt32LE(52),
    });
    node.room = Math.min(node.size, read64(item, 24));
    const device = item.readUInt32LE(56);
    if (isDevice(node)) node.target = `${device >>> 20}:${device & 0xfffff}`;
    return node;
  }

  private extentsOf(inode: number): (Extent | Packed)[] {
    const items = this.extents[inode] ?? [];
    const runs = [];
    for (let at = 0; at < items.length; at += 2) {
      const run = this.extentOf(
        items[at] as number,
        Buffer.from(items[at + 1] as string, "latin1"),
      );
      if (run) runs.push(run);
    }
    return runs;
  }

  /** Undefined for a hole. */
  private extentOf(offset: number, item: Buffer): Extent | Packed | undefined {
    const [method, kind, unpackedSize] = [item.readUInt8(16), item.readUInt8(20), read64(item, 8)];
    if (kind === EXTENTS.inline) {
      const source = Content.of(item.subarray(INLINE_DATA));
      if (!method) return { offset, length: source.size, source, position: 0 };
      return { offset, length: unpackedSize, method, packed: source, unpackedSize, skip: 0 };
    }
    const [address, packedSize] = [read64(item, 21), read64(item, 29)];
    const [skip, length] = [read64(item, 37), read64(item, 45)];
    if (kind === EXTENTS.preallocated || address === 0) return undefined;
    const source = this.trees;
    if (!method) return { offset, length, source, position: address + skip };
    const packed = new Content(packedSize, [
      { offset: 0, length: packedSize, source, position: address },
    ]);
    return { offset, length, method, packed, unpackedSize, skip };
  }
}

function nameIn(item: Buffer): string {
  return item.toString("latin1", NAME_HEADER, NAME_HEADER + item.readUInt16LE(27));
}

/** Attributes whose names have the same hash share an item. */
function addAttributes(node: Node | undefined, item: Buffer): void {
  for (let rest = item; node && rest.length > 0;) {
    const value = NAME_HEADER + rest.readUInt16LE(27);
    const end = value + rest.readUInt16LE(25);
    addAttribute(node, nameIn(rest), rest.subarray(value, end));
    rest = rest.subarray(end);
  }
}
