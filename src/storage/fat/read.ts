import { mkdir, open, utimes } from "node:fs/promises";
import { join } from "node:path";
import { decodeDirectory, DIRECTORY, type Entry } from "./slots.js";
import { damaged, FatTable } from "./table.js";

/** What is on a FAT volume. */
export interface Listing {
  /** By path from the top, such as "/EFI/BOOT". A directory comes before what it holds. */
  readonly entries: ReadonlyMap<string, Entry>;
  /** The slot of the volume's label. */
  readonly label?: Buffer;
}

export function isDirectory({ attributes }: Pick<Entry, "attributes">): boolean {
  return (attributes & DIRECTORY) !== 0;
}

export async function listFat(fat: FatTable): Promise<Listing> {
  const entries = new Map<string, Entry>();
  const visited = new Set<number>();
  const visit = async (path: string, cluster: number): Promise<Buffer | undefined> => {
    if (visited.has(cluster)) throw damaged(`${path} shares its cluster with another directory`);
    visited.add(cluster);
    const found = decodeDirectory(await readDirectory(fat, cluster), fat.bits === 32);
    for (const entry of found.entries) {
      const child = join(path, entry.name);
      // Such a name would lead out of the directory that the files are copied to.
      if (/\/|^\.{0,2}$/.test(entry.name) || entries.has(child))
        throw damaged(`${path} holds an invalid or repeated name, ${JSON.stringify(entry.name)}`);
      entries.set(child, entry);
      if (isDirectory(entry)) await visit(child, entry.cluster);
    }
    return found.label;
  };
  return { entries, label: await visit("/", fat.rootCluster) };
}

async function readDirectory(fat: FatTable, cluster: number): Promise<Buffer> {
  if (cluster === 0) return fat.readAt(fat.rootOffset, fat.rootBytes);
  const extents = fat.extents(fat.chain(cluster));
  return Buffer.concat(
    await Promise.all(extents.map(({ offset, length }) => fat.readAt(offset, length))),
  );
}

/** Copies the volume's files, with their times, into an empty directory. */
export async function extractFat(fat: FatTable, listing: Listing, target: string): Promise<void> {
  for (const [path, entry] of listing.entries) {
    if (isDirectory(entry)) await mkdir(join(target, path));
    else await extractFile(fat, entry, join(target, path));
  }
  for (const [path, { time }] of listing.entries) await utimes(join(target, path), time, time);
}

async function extractFile(fat: FatTable, entry: Entry, path: string): Promise<void> {
  await using file = await open(path, "wx");
  let left = entry.size;
  for (const { offset, length } of fat.extents(fat.chain(entry.cluster))) {
    const bytes = await fat.readAt(offset, Math.min(length, left));
    await file.writeFile(bytes);
    left -= bytes.length;
  }
  if (left > 0) throw damaged(`${entry.name} has too few clusters for its size`);
}

/** The paths on a FAT volume that starts at this offset of a file. None if it is damaged, or no FAT. */
export async function pathsOnFat(path: string, start = 0): Promise<string[]> {
  await using file = await open(path);
  const listing = await FatTable.read(file, start)
    .then(listFat)
    .catch(() => undefined);
  return [...(listing?.entries.keys() ?? [])];
}
