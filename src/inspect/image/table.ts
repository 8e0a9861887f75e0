import { BuildError } from "../../report/errors.js";
import type { Content } from "../../storage/read/content.js";
import { gptAt, type Range } from "../../host/devices/gpt.js";

export const SECTOR = 512;
/** The MBR from the disk's id on. The bytes before that are boot code. */
const MBR = { start: 440, end: SECTOR };

export interface TableBytes {
  /** The ranges that hold the table itself. */
  readonly ranges: readonly Range[];
  /** What the MBR of a GPT disk lists. Some firmware reads only that, or looks for its boot flag. */
  readonly mbr?: string;
  /** Damage that does not keep the disk from being used. */
  readonly fault?: string;
}

// partx falls back to the backup GPT, and drops logical partitions after a bad record, in silence.

export function checkGpt(disk: Content): TableBytes {
  const primary = gptAt(disk, SECTOR, SECTOR);
  if (!primary) throw new BuildError("its primary GPT is damaged");
  const backup = gptAt(disk, primary.other, SECTOR);
  return {
    ranges: [MBR, ...primary.ranges, ...(backup?.ranges ?? [])],
    mbr: describeMbr(disk),
    fault: backup ? undefined : "the backup GPT is damaged or missing",
  };
}

/** `extended` is where the extended partition starts, if there is one. */
export function checkMsdos(
  disk: Content,
  extended: number | undefined,
  sector: number,
): TableBytes {
  const ranges = [MBR];
  for (let at = extended; extended && at;) {
    const record = at + SECTOR <= disk.size ? disk.read(at, SECTOR) : undefined;
    // Some tools write no record into an extended partition that is empty.
    if (at === extended && record?.every((byte) => byte === 0)) break;
    if (record?.readUInt16BE(510) !== 0x55aa || ranges.some(({ start }) => start === at))
      throw new BuildError("its chain of logical partitions is damaged");
    ranges.push({ start: at, end: at + SECTOR });
    const next = record.readUInt32LE(470);
    at = next && extended + next * sector;
  }
  return { ranges };
}

/** The protective entry's size only repeats the disk's, and so is left out. */
function describeMbr(disk: Content): string {
  const entries = [0, 1, 2, 3].map((index) => disk.read(446 + 16 * index, 16));
  const describe = (entry: Buffer): string => {
    const [type, start, size] = [entry.readUInt8(4), entry.readUInt32LE(8), entry.readUInt32LE(12)];
    const name = type === 0xee ? "protective" : `0x${type.toString(16)} at ${start}+${size}`;
    return entry.readUInt8() ? `${name} (boot)` : name;
  };
  return entries.flatMap((entry) => (entry[0] || entry[4] ? describe(entry) : [])).join(", ");
}
