import { BuildError } from "../../report/errors.js";
import { isNamed, PREFIXES, type AclEntry } from "./attributes.js";
import type { Content } from "./content.js";

// debugfs cuts long values short and does not escape names, so the attributes are read here.

const MAGIC = 0xea020000;
const OLD_INODE_BYTES = 128;
const [BLOCK_HEADER, ENTRY_HEADER] = [32, 16];
/** This holds a part of the file's own data. */
const INLINE_DATA = "system.data";

export interface ExtAttribute {
  readonly name: string;
  /** A large value is the contents of an inode of its own. */
  readonly value: Buffer | { readonly inode: number; readonly size: number };
}

/** The attributes that follow an inode's fields, and those in the block that it names. */
export function attributesOf(inode: Buffer, volume: Content, blockSize: number): ExtAttribute[] {
  const found = [];
  const extra = inode.length > OLD_INODE_BYTES ? inode.readUInt16LE(OLD_INODE_BYTES) : 0;
  const rest = inode.subarray(OLD_INODE_BYTES + extra);
  if (extra > 0 && rest.length > 4 && rest.readUInt32LE() === MAGIC)
    found.push(...entriesIn(rest.subarray(4), 0));
  const number = inode.readUInt32LE(104) + inode.readUInt16LE(118) * 2 ** 32;
  if (number > 0) {
    const block = volume.read(number * blockSize, blockSize);
    if (block.readUInt32LE() !== MAGIC) throw new BuildError("a block of attributes is damaged");
    found.push(...entriesIn(block, BLOCK_HEADER));
  }
  return found.filter(({ name }) => name !== INLINE_DATA);
}

/** ext leaves out the id of an entry that has none. */
export function extAcl(value: Buffer): AclEntry[] {
  const entries = [];
  for (let at = 4; at < value.length;) {
    const tag = value.readUInt16LE(at);
    const id = isNamed(tag) ? value.readUInt32LE(at + 4) : 0;
    entries.push({ tag, permissions: value.readUInt16LE(at + 2), id });
    at += isNamed(tag) ? 8 : 4;
  }
  return entries;
}

function* entriesIn(area: Buffer, start: number): Generator<ExtAttribute> {
  for (let at = start; at + ENTRY_HEADER <= area.length && area.readUInt32LE(at) !== 0;) {
    const [end, prefix] = [at + ENTRY_HEADER + area.readUInt8(at), area.readUInt8(at + 1)];
    const [offset, inode] = [area.readUInt16LE(at + 2), area.readUInt32LE(at + 4)];
    const size = area.readUInt32LE(at + 8);
    yield {
      name: (PREFIXES[prefix] ?? `${prefix}.`) + area.toString("latin1", at + ENTRY_HEADER, end),
      value: inode ? { inode, size } : area.subarray(offset, offset + size),
    };
    at = (end + 3) & ~3;
  }
}
