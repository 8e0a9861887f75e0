import { mkdir, open, rm, symlink } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Host } from "../../../host/host.js";
import { BuildError } from "../../../report/errors.js";
import { read64, write64, type Item } from "../../read/btrfs/format.js";
import { inBlocks, merge, totalLength, type Range } from "../ranges.js";
import type { StagedFile } from "../survey.js";
import { USE_LOOP } from "../../backend-name.js";
import { readAt } from "../../../host/files/read-at.js";
import { writeAt } from "../../../host/files/write-at.js";

// mkfs.btrfs fills every hole with zeros. So a sparse file is first packed: each piece of its data
// is moved to where mkfs.btrfs will begin an extent. Afterwards the extents are moved back.

/** The length of the extents that mkfs.btrfs makes. */
const EXTENT = 1024 * 1024;
const DATA_REFERENCE = 178;
const REPLACE_CONTENTS = fileURLToPath(new URL("./replace-contents.sh", import.meta.url));

/** The pieces of a file with holes, each at most one extent long. Undefined if it has no holes. */
export function piecesOf(file: StagedFile, sectorSize: number): Range[] | undefined {
  if (!file.stats.isFile()) return undefined;
  const size = Number(file.stats.size);
  const within = merge(file.allocated.map(([start, end]) => [start, Math.min(end, size)]));
  const sectors = inBlocks(within, sectorSize);
  if (totalLength(sectors) === Math.ceil(size / sectorSize)) return undefined;
  const pieces: Range[] = [];
  for (const [first, last] of sectors) {
    const end = last * sectorSize;
    for (let at = first * sectorSize; at < end; at += EXTENT)
      pieces.push([at, Math.min(at + EXTENT, end)]);
  }
  return pieces;
}

/** What a packed file takes on the volume: every piece but the last has a whole extent. */
export function packedSize(pieces: readonly Range[]): number {
  return Math.max(pieces.length - 1, 0) * EXTENT + totalLength(pieces.slice(-1));
}

/** Packs these files in the stage. They keep their inodes and attributes. */
export async function pack(host: Host, files: ReadonlyMap<StagedFile, Range[]>): Promise<void> {
  if (files.size === 0) return;
  const directory = host.scratchPath("packed");
  await mkdir(directory);
  for (const [index, [{ hostPath }, pieces]] of [...files].entries()) {
    const packed = join(directory, String(index));
    await copyPieces(hostPath, packed, pieces);
    // The link gives cp a name that is sure to be text.
    await symlink(hostPath, `${packed}.link`);
  }
  await host.run(["sh", REPLACE_CONTENTS], {
    cwd: directory,
    label: "packing sparse files",
  });
  await rm(directory, { recursive: true });
}

async function copyPieces(from: Buffer, to: string, pieces: readonly Range[]): Promise<void> {
  await using source = await open(from);
  await using target = await open(to, "w");
  for (const [index, [start, end]] of pieces.entries()) {
    await target.truncate(index * EXTENT);
    await writeAt(target, index * EXTENT, await readAt(source, start, end - start));
  }
}

/** Moves a packed file's extents to their places. `records` are the extent tree's, by address. */
export function unpack(
  pieces: readonly Range[],
  extents: readonly Item[],
  records: ReadonlyMap<number, Item>,
): void {
  const unexpected = (): BuildError =>
    new BuildError("this mkfs.btrfs stores files in a way that cannot be given holes", {
      hint: USE_LOOP,
    });
  if (extents.length !== pieces.length) throw unexpected();
  for (const [index, { key, data }] of extents.entries()) {
    const [start = 0, end = 0] = pieces[index] ?? [];
    const record = records.get(read64(data, 21))?.data;
    const isInPlace = read64(key, 9) === index * EXTENT && read64(data, 45) >= end - start;
    if (!isInPlace || record?.[24] !== DATA_REFERENCE) throw unexpected();
    write64(key, 9, start);
    write64(data, 45, end - start);
    // The extent's record says where in the file it is used.
    write64(record, 41, start);
  }
}
