import { ACCESS_ACL, addAttribute, DEFAULT_ACL, type AclEntry } from "./attributes.js";
import type { Content } from "./content.js";
import type { Node } from "./tree.js";

const FLAGS = { local: 1, trusted: 2, security: 4, parent: 8, incomplete: 0x80 };
/** Where a leaf has the number of its entries, and the entries; by its magic number. */
const LEAVES: Readonly<Partial<Record<number, { count: number; entries: number; skip: number }>>> =
  {
    0xfbee: { count: 12, entries: 32, skip: 0 },
    // In this form, each block of a large value starts with a header to skip.
    0x3bee: { count: 56, entries: 80, skip: 56 },
  };
const RENAMED: Readonly<Partial<Record<string, string>>> = {
  "trusted.SGI_ACL_FILE": ACCESS_ACL,
  "trusted.SGI_ACL_DEFAULT": DEFAULT_ACL,
};

/** Adds the attributes that are kept within an inode. */
export function addShortAttributes(node: Node, fork: Buffer): void {
  for (let [at, left] = [4, fork.readUInt8(2)]; left > 0; left--) {
    const value = at + 3 + fork.readUInt8(at);
    const end = value + fork.readUInt8(at + 1);
    add(node, fork.readUInt8(at + 2), fork.subarray(at + 3, value), fork.subarray(value, end));
    at = end;
  }
}

/** Adds the attributes that are kept in blocks. */
export function addLongAttributes(node: Node, fork: Content, blockSize: number): void {
  const blockAt = (number: number): Buffer => fork.read(number * blockSize, blockSize);
  for (let number = 0; number < fork.size / blockSize; number++) {
    const block = blockAt(number);
    const leaf = LEAVES[block.readUInt16BE(8)];
    for (let index = 0; leaf && index < block.readUInt16BE(leaf.count); index++) {
      const entry = block.subarray(block.readUInt16BE(leaf.entries + 8 * index + 4));
      const flags = block.readUInt8(leaf.entries + 8 * index + 6);
      if (flags & FLAGS.local) {
        const value = 3 + entry.readUInt8(2);
        const bytes = entry.subarray(value, value + entry.readUInt16BE());
        add(node, flags, entry.subarray(3, value), bytes);
      } else {
        const [first, size] = [entry.readUInt32BE(), entry.readUInt32BE(4)];
        const length = Math.ceil(size / (blockSize - leaf.skip));
        const parts = Array.from({ length }, (_, at) => blockAt(first + at).subarray(leaf.skip));
        add(node, flags, entry.subarray(9, 9 + entry.readUInt8(8)), Buffer.concat(parts, size));
      }
    }
  }
}

function add(node: Node, flags: number, name: Buffer, value: Buffer): void {
  if (flags & (FLAGS.parent | FLAGS.incomplete)) return;
  const prefix = flags & FLAGS.trusted ? "trusted" : flags & FLAGS.security ? "security" : "user";
  const full = `${prefix}.${name.toString("latin1")}`;
  addAttribute(node, RENAMED[full] ?? full, value, xfsAcl);
}

function xfsAcl(value: Buffer): AclEntry[] {
  return Array.from({ length: (value.length - 4) / 12 }, (_, index) => ({
    tag: value.readUInt32BE(4 + 12 * index),
    id: value.readUInt32BE(8 + 12 * index),
    permissions: value.readUInt16BE(12 + 12 * index),
  }));
}
