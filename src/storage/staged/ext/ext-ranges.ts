import type { Host } from "../../../host/host.js";
import { BuildError } from "../../../report/errors.js";
import { merge, subtract, type Range } from "../ranges.js";
import { Debugfs } from "./debugfs.js";

const JOURNAL_INODE = 8;

/**
 * Extended options with which mke2fs relies on few zeros. The kernel then zeroes the inode tables
 * itself. The journal may hold noise, which is never taken for a transaction.
 */
export const LAZY_ZEROS = ["nodiscard", "lazy_itable_init=1", "lazy_journal_init=1"];

/**
 * The bytes of an unmounted ext filesystem that must read as they do now, though they may be holes.
 * Those are its allocated blocks, less the ones that are always written before they are read.
 */
export async function extRanges(host: Host, file: string): Promise<Range[]> {
  const debugfs = new Debugfs(host, file, 0);
  const [blocks = NaN, blockSize = NaN, inodeSize = NaN, journalInode] = await debugfs.header(
    ...["Block count", "Block size", "Inode size", "Journal inode"],
  );
  if (!(blocks * blockSize * inodeSize > 0))
    throw new BuildError("debugfs could not read the filesystem");
  const listing = await host.read(["dumpe2fs", file], { env: { LC_ALL: "C" } });
  const groups = listing.split(/^(?=Group \d+:)/m).slice(1);
  const unread = groups.flatMap((group) => unreadBlocks(group, blockSize / inodeSize));
  // The journal's superblock is not a hole, so it is written in any case.
  const [journal = ""] =
    journalInode === JOURNAL_INODE ? await debugfs.ask([`blocks <${JOURNAL_INODE}>`]) : [];
  return subtract([0, blocks], merge([...unread, ...parseRanges(journal)])).map(([start, end]) => [
    start * blockSize,
    end * blockSize,
  ]);
}

/** The blocks that nothing reads, from what dumpe2fs says of one block group. */
function unreadBlocks(group: string, inodesInBlock: number): Range[] {
  const ranges = (label: string): Range[] =>
    parseRanges(new RegExp(`^ +${label} ([\\d, -]*)`, "m").exec(group)?.[1] ?? "");
  const unusedInodes = group.includes("ITABLE_ZEROED")
    ? 0
    : Number(/(\d+) unused inodes/.exec(group)?.[1] ?? 0);
  const unusedBlocks = Math.floor(unusedInodes / inodesInBlock);
  return [
    ...ranges("Free blocks:"),
    ...(group.includes("Backup superblock") ? ranges("Reserved GDT blocks at") : []),
    ...ranges("Inode table at").map(([, end]): Range => [end - unusedBlocks, end]),
  ];
}

/** Reads a list such as "5, 8-11". */
function parseRanges(text: string): Range[] {
  const items = [...text.matchAll(/(\d+)(?:-(\d+))?/g)];
  return items.map(([, first, last = first]) => [Number(first), Number(last) + 1]);
}
