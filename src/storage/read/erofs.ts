import { closeSync, openSync } from "node:fs";
import { splitDeviceNumber } from "../../host/devices/device-number.js";
import { tool } from "../../host/machine/tools.js";
import { CommandError } from "../../host/process/runner.js";
import { BuildError } from "../../report/errors.js";
import { addAttribute, PREFIXES } from "./attributes.js";
import { Content, fileSource, pause, type Source } from "./content.js";
import {
  addChild,
  isDevice,
  makeNode,
  typeOf,
  Unreadable,
  type Filesystem,
  type Node,
  type Reader,
} from "./tree.js";
import { flagNames, requireRoom, type RawVolume } from "./volume.js";

const SUPERBLOCK = 1024;
/** The incompatible features from this one on change where inodes are. */
const FIRST_UNKNOWN_FEATURE = 0x80;
const SLOT_BYTES = 32;
const ENTRY_BYTES = 12;
const ATTRIBUTES_HEADER = 12;
/** In any other layout, a file is compressed or in chunks. */
const LAYOUT = { plain: 0, inlineTail: 2 };

/**
 * Reads EROFS. fsck.erofs can unpack it, but without root that loses owners and devices. So the
 * inodes and directories are read here, and the tool is run only if files are compressed.
 */
export class ErofsReader implements Reader {
  readonly partition: number;
  private readonly superblock: Buffer;
  private readonly blockSize: number;
  /** A path to each file that only the tool can read, by its inode. */
  private readonly packed = new Map<number, string>();
  /** Where the tool has put them. */
  private unpacked = "";

  constructor(private readonly volume: RawVolume) {
    this.partition = volume.partition;
    this.superblock = volume.content.read(SUPERBLOCK, 128);
    this.blockSize = 2 ** this.superblock.readUInt8(12);
  }

  async read(): Promise<Filesystem> {
    const { superblock, volume } = this;
    if (superblock.readUInt32LE(80) >= FIRST_UNKNOWN_FEATURE || superblock.readUInt16LE(86) > 0)
      throw new Unreadable("it has EROFS features that have no reader here");
    const size = superblock.readUInt32LE(36) * this.blockSize;
    requireRoom(volume, size);
    const root = this.node(superblock.readUInt16LE(14), "");
    const directories = new Map([[root.inode, { directory: root, path: "" }]]);
    for (const { directory, path } of directories.values()) {
      await pause(volume.space.signal);
      for (const [name, inode] of this.entries(directory)) {
        const child = this.node(inode, `${path}/${name}`);
        addChild(directory, name, child);
        if (!child.children) continue;
        if (directories.has(inode)) throw new BuildError("a directory has two names");
        directories.set(inode, { directory: child, path: `${path}/${name}` });
      }
    }
    if (this.packed.size > 0 && !volume.onlySizes) this.unpacked = await this.unpack();
    const features = [
      `block=${this.blockSize}`,
      ...flagNames("incompat", superblock.readUInt32LE(80)),
    ];
    return { root, size, used: size, features, bootAreas: [[0, SUPERBLOCK]] };
  }

  open(files: readonly Node[]): Promise<Content[]> {
    const contents = [];
    for (const { inode, size } of files) {
      const path = this.packed.get(inode);
      if (path === undefined) contents.push(this.plainContent(inode));
      else {
        const top = Buffer.from(this.unpacked);
        const source = pathSource(Buffer.concat([top, Buffer.from(path, "latin1")]));
        contents.push(new Content(size, [{ offset: 0, length: size, source, position: 0 }]));
      }
    }
    return Promise.resolve(contents);
  }

  private node(inode: number, path: string): Node {
    const fields = this.inode(inode);
    const node = makeNode(this, { inode, ...fields });
    if (typeOf(node) === "symlink")
      node.target = this.plainContent(inode).read().toString("latin1");
    if (typeOf(node) === "file" && !fields.isPlain) this.packed.set(inode, path);
    if (!this.volume.onlySizes) this.addAttributes(node, fields.attributes);
    if (isDevice(node)) {
      const { major, minor } = splitDeviceNumber(BigInt(fields.address));
      node.target = `${major}:${minor}`;
    }
    return node;
  }

  /** `area` has a header, the numbers of attributes that are shared with others, and then its own. */
  private addAttributes(node: Node, area: Buffer): void {
    if (area.length === 0) return;
    const { content } = this.volume;
    const shared = this.superblock.readUInt32LE(44) * this.blockSize;
    const lengthOf = (entry: Buffer): number => 4 + entry.readUInt8() + entry.readUInt16LE(2);
    const add = (entry: Buffer): void => {
      const [prefix, value] = [PREFIXES[entry.readUInt8(1)], 4 + entry.readUInt8()];
      if (prefix === undefined) throw new Unreadable("it has attributes that have no reader here");
      const name = prefix + entry.toString("latin1", 4, value);
      addAttribute(node, name, entry.subarray(value, lengthOf(entry)));
    };
    let at = ATTRIBUTES_HEADER;
    for (let left = area.readUInt8(4); left > 0; left--, at += 4) {
      const position = shared + 4 * area.readUInt32LE(at);
      add(content.read(position, lengthOf(content.read(position, 4))));
    }
    for (; at < area.length; at += (lengthOf(area.subarray(at)) + 3) & ~3) add(area.subarray(at));
  }

  /** An inode has a compact form of 32 bytes, and an extended one of 64. */
  private inode(number: number) {
    const { content } = this.volume;
    const start = this.superblock.readUInt32LE(40) * this.blockSize + number * SLOT_BYTES;
    const format = content.read(start, 2).readUInt16LE();
    const isExtended = (format & 1) === 1;
    const bytes = content.read(start, isExtended ? 64 : 32);
    const layout = (format >> 1) & 7;
    const words = bytes.readUInt16LE(2);
    const attributes = content.read(start + bytes.length, words && 8 + 4 * words);
    return {
      attributes,
      mode: bytes.readUInt16LE(4),
      size: isExtended ? Number(bytes.readBigUInt64LE(8)) : bytes.readUInt32LE(8),
      uid: isExtended ? bytes.readUInt32LE(24) : bytes.readUInt16LE(24),
      gid: isExtended ? bytes.readUInt32LE(28) : bytes.readUInt16LE(26),
      /** The first block of its data, or the number of a device. */
      address: bytes.readUInt32LE(16),
      isPlain: layout === LAYOUT.plain || layout === LAYOUT.inlineTail,
      /** Where its last block is, if that follows the inode and its attributes. */
      tail: layout === LAYOUT.inlineTail ? start + bytes.length + attributes.length : undefined,
    };
  }

  private plainContent(inode: number): Content {
    const { blockSize } = this;
    const { size, address, tail, isPlain } = this.inode(inode);
    if (!isPlain) throw new Unreadable("it has compressed directories or links");
    const source = this.volume.content;
    const lastBlock = Math.max(Math.ceil(size / blockSize) - 1, 0) * blockSize;
    const length = tail === undefined ? size : lastBlock;
    const extents = [
      { offset: 0, length, source, position: address * blockSize },
      { offset: length, length: size - length, source, position: tail ?? 0 },
    ];
    return new Content(
      size,
      extents.filter((extent) => extent.length > 0),
    );
  }

  /** Each block of a directory has its entries first, and then their names. */
  private *entries({ inode }: Node): Generator<[name: string, inode: number]> {
    const content = this.plainContent(inode);
    for (let start = 0; start < content.size; start += this.blockSize) {
      const block = content.read(start, Math.min(this.blockSize, content.size - start));
      const names = block.readUInt16LE(8);
      if (names < ENTRY_BYTES) throw new BuildError("a directory has an empty block");
      for (let at = 0; at < names; at += ENTRY_BYTES) {
        const next = at + ENTRY_BYTES;
        const end = next < names ? block.readUInt16LE(next + 8) : block.length;
        const name = block.toString("latin1", block.readUInt16LE(at + 8), end).replace(/\0.*/s, "");
        if (name !== "." && name !== "..") yield [name, Number(block.readBigUInt64LE(at))];
      }
    }
  }

  /** It runs only after `read` has found that no name leads out of its directory. */
  private async unpack(): Promise<string> {
    const { space, content } = this.volume;
    space.require(tool("fsck.erofs", "erofs-utils"));
    const [copy, directory] = [space.newPath(), space.newPath()];
    await content.saveAs(copy, space.signal);
    try {
      await space.runner.run(["fsck.erofs", `--extract=${directory}`, "--no-preserve", copy], {
        label: `unpacking the EROFS in partition ${this.partition}`,
      });
    } catch (error) {
      if (!(error instanceof CommandError) || /No space/.test(error.output.join())) throw error;
      // Its messages do not tell damage from a compression that it lacks.
      throw new Unreadable(`this host's fsck.erofs cannot unpack it: ${error.output[0] ?? ""}`);
    } finally {
      await space.runner.run(["chmod", "-R", "u+rwX", directory], { mayFail: true });
    }
    return directory;
  }
}

/** It keeps no file open, since there may be more files than descriptors. */
function pathSource(path: Buffer): Source {
  return {
    readInto(target, position) {
      const descriptor = openSync(path, "r");
      try {
        fileSource(descriptor).readInto(target, position);
      } finally {
        closeSync(descriptor);
      }
    },
  };
}
