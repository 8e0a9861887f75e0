import { readSync } from "node:fs";
import { crc32 } from "../files/crc32.js";

const LARGEST_ENTRIES = 4 * 1024 * 1024;

export interface DiskBytes {
  readonly size: number;
  read(offset: number, length: number): Buffer;
}

/** Some bytes of a disk. `end` is the first that is not among them. */
export interface Range {
  /** The offset of the first byte. */
  readonly start: number;
  /** The offset after the last. */
  readonly end: number;
}

/** One copy of a GPT. */
export interface Gpt {
  /** Where its header and its entries are. */
  readonly ranges: Range[];
  readonly partitions: Range[];
  /** The offset of the other copy's header. */
  readonly other: number;
}

export function bytesOf(descriptor: number, size: number): DiskBytes {
  const read = (offset: number, length: number): Buffer => {
    const bytes = Buffer.alloc(length);
    readSync(descriptor, bytes, 0, length, offset);
    return bytes;
  };
  return { size, read };
}

/** The GPT whose header is at this offset. Undefined unless it lies within the disk and its checksums hold. */
export function gptAt(disk: DiskBytes, offset: number, sector: number): Gpt | undefined {
  if (offset + sector > disk.size) return undefined;
  const offsetAt = (bytes: Buffer, at: number): number =>
    Number(bytes.readBigUInt64LE(at)) * sector;
  const header = Buffer.from(disk.read(offset, sector));
  const [checksum, entrySize, start] = [
    header.readUInt32LE(16),
    header.readUInt32LE(84),
    offsetAt(header, 72),
  ];
  const length = header.readUInt32LE(80) * entrySize;
  const isSound =
    header.toString("latin1", 0, 8) === "EFI PART" &&
    checksum === crc32(header.fill(0, 16, 20).subarray(0, header.readUInt32LE(12))) &&
    entrySize >= 128 &&
    length <= Math.min(LARGEST_ENTRIES, disk.size - start);
  const entries = isSound && disk.read(start, length);
  if (!entries || crc32(entries) !== header.readUInt32LE(88)) return undefined;

  const partitions = [];
  for (let at = 0; at < length; at += entrySize)
    if (entries.subarray(at, at + 16).some(Boolean))
      partitions.push({
        start: offsetAt(entries, at + 32),
        end: offsetAt(entries, at + 40) + sector,
      });
  const ranges = [
    { start: offset, end: offset + sector },
    { start, end: start + length },
  ];
  return { ranges, partitions, other: offsetAt(header, 32) };
}
