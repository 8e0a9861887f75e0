import { createHash } from "node:crypto";
import { BuildError } from "../../../report/errors.js";
import * as format from "./format.js";
import type { Content, Source } from "../content.js";
import { Unreadable } from "../tree.js";
import { crc32c } from "../../../host/files/crc32.js";

const { read64 } = format;
const CHECKSUMS = { crc32c: 0, sha256: 2 };
/** Zoned devices, the second extent tree and the stripe tree lay things out in other ways. */
const OTHER_LAYOUTS = (1 << 12) | (1 << 13) | (1 << 14);

/** The trees of a btrfs on one device. As a source, it reads from logical addresses. */
export class BtrfsTrees implements Source {
  readonly superblock: Buffer;
  private chunks: readonly format.Chunk[];

  constructor(private readonly device: Content) {
    this.superblock = device.read(format.SUPERBLOCK.at, format.SUPERBLOCK.size);
    if (!this.isIntact(this.superblock))
      throw new BuildError("its superblock has a wrong checksum");
    if (read64(this.superblock, 136) !== 1) throw new Unreadable("it spans several devices");
    if (this.superblock.readUInt32LE(188) & OTHER_LAYOUTS)
      throw new Unreadable("it has a layout with no reader here");
    this.chunks = format.systemChunks(this.superblock);
  }

  /** Until this is called, only the tree of chunks can be read. */
  loadChunks(): void {
    this.chunks = [...this.items(read64(this.superblock, 88))]
      .filter(({ type }) => type === format.CHUNK_ITEM)
      .map(({ key, data }) => format.parseChunk(key, data));
  }

  readInto(target: Buffer, address: number): void {
    this.device.readInto(target, format.positionsOf(this.chunks, address)[0] ?? -1);
  }

  /** The items of the tree at `address`, in order. */
  *items(address: number, level?: number): Generator<format.Item> {
    const size = this.superblock.readUInt32LE(148);
    const bytes = format
      .positionsOf(this.chunks, address)
      .map((position) => this.device.read(position, size))
      .find((copy) => read64(copy, 48) === address && this.isIntact(copy));
    const own = bytes?.readUInt8(100) ?? 0;
    if (!bytes || own !== (level ?? own))
      throw new BuildError(`the node at ${address} has a wrong checksum or header`);
    if (own === 0) yield* format.items({ address, bytes, children: [] });
    else for (const slot of format.slots(bytes)) yield* this.items(read64(slot, 17), own - 1);
  }

  /** Node has no xxhash and no 256-bit BLAKE2b, so blocks with those checksums are taken as they are. */
  private isIntact(block: Buffer): boolean {
    const [kind, covered] = [this.superblock.readUInt16LE(196), block.subarray(32)];
    if (kind === CHECKSUMS.crc32c) return block.readUInt32LE() === crc32c(covered);
    if (kind !== CHECKSUMS.sha256) return true;
    return createHash("sha256").update(covered).digest().equals(block.subarray(0, 32));
  }
}
