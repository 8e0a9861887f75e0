import { formatBytes } from "../../report/units.js";
import { readAt } from "../../host/files/read-at.js";
import { bytesOf, gptAt, type Range } from "../../host/devices/gpt.js";
import type { RawDisk } from "../../storage/raw-disk.js";

const PROTECTIVE = 0xee;
const EXTENDED = [0x05, 0x0f, 0x85];
const MOST_LOGICAL = 1000;

export interface Table {
  readonly partitions: readonly Range[];
  /** Why the table cannot be used. */
  readonly fault?: string;
  /** What is wrong with a GPT's backup, which a later step may still repair. */
  readonly backupFault?: string;
}

/**
 * Reads a partition table strictly. partx and parted cannot be asked, because they quietly use
 * whichever copy of a GPT is whole, and drop the logical partitions after a broken link.
 */
export async function inspectTable(disk: RawDisk): Promise<Table> {
  const entries = await readBootRecord(disk, 0);
  if (!entries) return broken("the MBR is overwritten");
  const isGpt = entries.some(({ type }) => type === PROTECTIVE);
  const table = isGpt ? inspectGpt(disk) : await inspectMbr(disk, entries);
  const end = Math.max(0, ...table.partitions.map((partition) => partition.end));
  if (end <= disk.size) return table;
  return broken(
    `the disk is cut short at ${formatBytes(disk.size)}, but its partitions reach ${formatBytes(end)}`,
  );
}

type Entry = Range & { readonly type: number };

/** The used entries of an MBR or EBR, counted from `offset`. Undefined if there is none there. */
async function readBootRecord(disk: RawDisk, offset: number): Promise<Entry[] | undefined> {
  const record = await readAt(disk.file, offset, 512);
  if (record.readUInt16BE(510) !== 0x55aa) return undefined;
  const entries = [];
  for (let at = 446; at < 510; at += 16) {
    const bootFlag = record.readUInt8(at);
    if (bootFlag !== 0 && bootFlag !== 0x80) return undefined;
    const start = record.readUInt32LE(at + 8) * disk.sector;
    const size = record.readUInt32LE(at + 12) * disk.sector;
    if (size > 0) entries.push({ type: record.readUInt8(at + 4), start, end: start + size });
  }
  return entries;
}

async function inspectMbr(disk: RawDisk, entries: readonly Entry[]): Promise<Table> {
  const isLink = ({ type }: Entry): boolean => EXTENDED.includes(type);
  const partitions: Range[] = entries.filter((entry) => !isLink(entry));
  const extended = entries.find(isLink);
  if (!extended) return { partitions };

  for (let offset = extended.start; partitions.length < MOST_LOGICAL;) {
    const record = await readBootRecord(disk, offset);
    if (!record) return broken(`the EBR at byte ${offset} is overwritten`);
    for (const { start, end } of record.filter((entry) => !isLink(entry)))
      partitions.push({ start: offset + start, end: offset + end });
    const link = record.find(isLink);
    if (!link || extended.start + link.start === offset) break;
    offset = extended.start + link.start;
  }
  return { partitions };
}

function inspectGpt({ file, size, sector }: RawDisk): Table {
  const bytes = bytesOf(file.fd, size);
  const primary = gptAt(bytes, sector, sector);
  if (!primary) return broken("the primary GPT is overwritten");
  const { partitions, other } = primary;
  if (other >= size) return { partitions, backupFault: "the backup GPT is cut off" };
  if (gptAt(bytes, other, sector)) return { partitions };
  return { partitions, backupFault: "the backup GPT is overwritten" };
}

function broken(fault: string): Table {
  return { partitions: [], fault };
}
