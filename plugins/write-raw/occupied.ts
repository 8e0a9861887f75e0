import { open, stat } from "node:fs/promises";
import type { Disk, Host } from "vmdb2-ts";
import {
  backupGpt,
  beyond,
  GRUB_HINT,
  MBR,
  PARTITION_HINT,
  primaryGpt,
  type Area,
} from "./areas.js";

const SECTOR = 512;

/** The parts of a disk that are in use now. */
export async function occupiedAreas(host: Host, disk: Disk): Promise<Area[]> {
  const { path, isDevice } = disk;
  const size = isDevice
    ? Number(await host.read(["blockdev", "--getsize64", path]))
    : (await stat(path)).size;
  const areas = [beyond(size)];
  const mbr = await readRange(path, { start: 0, end: SECTOR });
  if (mbr.readUInt16BE(510) !== 0x55aa) return areas;
  const partitions = (await disk.partitions()).map(({ number, start, size: length }) => ({
    name: `partition ${number}`,
    start,
    end: start + length,
    hint: PARTITION_HINT,
  }));
  // On an existing disk, replacing GRUB may be just what is wanted.
  const grub = disk.isNew ? await grubAreas(path, mbr) : [];
  const { primary, backup } = await disk.gptRanges();
  return [
    ...areas,
    MBR,
    ...primary.map(primaryGpt),
    ...backup.map(backupGpt),
    ...partitions,
    ...grub,
  ];
}

/** GRUB's boot code names the core image's first sector, which ends with a list of the others. */
async function grubAreas(path: string, mbr: Buffer): Promise<Area[]> {
  if (!mbr.includes("GRUB \0")) return [];
  const area = (start: number, length: number): Area => ({
    name: "GRUB's boot loader",
    start,
    end: start + length,
    hint: GRUB_HINT,
  });
  const first = mbr.readUInt32LE(92) * SECTOR;
  const list = await readRange(path, { start: first, end: first + SECTOR });
  const areas = [area(0, MBR.start), area(first, SECTOR)];
  for (let at = SECTOR - 12; at > 0 && list.readUInt16LE(at + 8) > 0; at -= 12)
    areas.push(area(list.readUInt32LE(at) * SECTOR, list.readUInt16LE(at + 8) * SECTOR));
  return areas;
}

/** Reads some bytes of a disk. Those beyond its end read as zeros. */
export async function readRange(
  path: string,
  { start, end }: Pick<Area, "start" | "end">,
): Promise<Buffer> {
  const file = await open(path);
  const bytes = Buffer.alloc(end - start);
  await file.read(bytes, 0, bytes.length, start).finally(() => file.close());
  return bytes;
}
