import { closeSync, openSync, readSync } from "node:fs";
import { open } from "node:fs/promises";
import type { Debugfs } from "./debugfs.js";
import { inBlocks, merge, subtract, type Range } from "../ranges.js";
import type { StagedFile } from "../survey.js";

const PAGE = 4096;
const ZEROS = Buffer.alloc(1024 * 1024);
const LONGEST_UNWRITTEN_EXTENT = 32767;

interface Extent {
  readonly blocks: Range;
  /** The block of the volume at which it begins. */
  readonly physical: number;
  readonly unwritten: boolean;
}

/** What to do for one inode. The ranges count blocks of the file. */
interface Plan {
  readonly inode: number;
  readonly hasExtents: boolean;
  readonly written: readonly Range[];
  /** What mke2fs has allocated. */
  readonly copied: readonly Range[];
  readonly missing: readonly Range[];
}

/** Whether mke2fs may have left holes in it where the staged file has none. */
export function losesBlocks({ hasZeros, written, allocated }: StagedFile): boolean {
  return hasZeros || written.join() !== allocated.join();
}

/**
 * Allocates the blocks that mke2fs skipped because they read as zeros. Those that were written are
 * marked as written: boot loaders misread unwritten extents, and cannot save to them.
 */
export async function restoreAllocation(
  debugfs: Debugfs,
  inodes: readonly (readonly [StagedFile, number])[],
): Promise<void> {
  const [blockSize = PAGE] = await debugfs.header("Block size");
  const statuses = await debugfs.ask(inodes.map(([, inode]) => `stat <${inode}>`));
  const files = inodes.flatMap(([file, inode], index) =>
    planFile(file, inode, statuses[index] ?? "", blockSize),
  );
  await debugfs.change(files.flatMap(allocate));

  const commands: string[][] = [];
  const toZero: Range[] = [];
  const statusesNow = await debugfs.ask(files.map(({ inode }) => `stat <${inode}>`));
  for (const [index, { inode, hasExtents, written, copied }] of files.entries()) {
    const extents = parseExtents(statusesNow[index] ?? "");
    const wanted = extents.map((extent) => (hasExtents ? divide(extent, written) : [extent]));
    const edits = extents.flatMap((extent, at) => replaceExtent(extent, wanted[at] ?? []));
    if (edits.length > 0) commands.push([`extent_open <${inode}>`, ...edits, "extent_close"]);
    for (const { blocks, physical } of wanted.flat().filter(({ unwritten }) => !unwritten)) {
      const shift = physical - blocks[0];
      for (const [start, end] of subtract(blocks, copied))
        toZero.push([(start + shift) * blockSize, (end + shift) * blockSize]);
    }
  }
  await debugfs.change(commands.flat());
  await writeZeros(debugfs, toZero);
}

/** Compares a staged file with the output of `stat` for its copy. It is left out if complete. */
function planFile(file: StagedFile, inode: number, status: string, blockSize: number): Plan[] {
  // Data that is kept in the inode has no blocks.
  if (status.includes("Size of inline data")) return [];
  const hasExtents = status.includes("\nEXTENTS:");
  const size = Number(file.stats.size);
  // Only extents can reserve blocks beyond the end of a file.
  const limit = hasExtents ? Infinity : size;
  const bytes = withoutPadding(file).map(([start, end]): Range => [start, Math.min(end, limit)]);
  const copied = merge(parseExtents(status).map(({ blocks }) => blocks));
  const missing = inBlocks(merge(bytes), blockSize).flatMap((range) => subtract(range, copied));
  if (missing.length === 0) return [];
  return [{ inode, hasExtents, written: inBlocks(file.written, blockSize), copied, missing }];
}

function allocate({ inode, copied, missing }: Plan): string[] {
  const commands = missing.map(([start, end]) => `fallocate <${inode}> ${start} ${end - 1}`);
  // Ahead of a file's first extent, fallocate overruns its range. So that block is mapped first.
  const [firstMissing = 0] = missing[0] ?? [];
  const [firstCopied = 0] = copied[0] ?? [];
  return firstMissing < firstCopied
    ? [`bmap -a <${inode}> ${firstMissing}`, ...commands]
    : commands;
}

/**
 * A stage allocates whole pages, where a small volume has blocks of 1 KiB. So the zeros between a
 * hole and the data in the same page are taken for part of the hole.
 */
function withoutPadding({ allocated, hostPath, stats }: StagedFile): readonly Range[] {
  const size = Number(stats.size);
  const file = openSync(hostPath, "r");
  const pageAt = (position: number): Buffer => {
    const page = Buffer.alloc(PAGE);
    readSync(file, page, 0, PAGE, position);
    return page;
  };
  try {
    return allocated.map(([start, end]) => {
      const first = start > 0 ? pageAt(start).findIndex(Boolean) : -1;
      const last = end < size ? pageAt(Math.max(end - PAGE, 0)).findLastIndex(Boolean) : -1;
      const from = start + Math.max(first, 0);
      if (last >= 0) return [from, end - PAGE + last + 1];
      return [from, end > size && end - size < PAGE ? size : end];
    });
  } finally {
    closeSync(file);
  }
}

/** Reads the list that ends the output of `stat`, such as "(0-7[u]):100-107, (9):200". */
function parseExtents(status: string): Extent[] {
  const list = /\n(?:EXTENTS|BLOCKS):\n(.*)/.exec(status)?.[1] ?? "";
  return [...list.matchAll(/\((\d+)(?:-(\d+))?(\[u\])?\):(\d+)/g)].map(
    ([, first, last = first, unwritten, physical]) => ({
      blocks: [Number(first), Number(last) + 1],
      physical: Number(physical),
      unwritten: unwritten !== undefined,
    }),
  );
}

/** Cuts an extent into the parts that were written and those that were only reserved. */
function divide({ blocks, physical }: Extent, written: readonly Range[]): Extent[] {
  const part = (range: Range, unwritten: boolean): Extent => ({
    blocks: range,
    physical: physical + range[0] - blocks[0],
    unwritten,
  });
  const reserved = subtract(blocks, written);
  const shortened = reserved.flatMap(([start, end]): Range[] =>
    end - start > LONGEST_UNWRITTEN_EXTENT
      ? [
          [start, end - 1],
          [end - 1, end],
        ]
      : [[start, end]],
  );
  return [
    ...subtract(blocks, reserved).map((range) => part(range, false)),
    ...shortened.map((range) => part(range, true)),
  ].sort((a, b) => a.blocks[0] - b.blocks[0]);
}

function replaceExtent(extent: Extent, parts: readonly Extent[]): string[] {
  if (parts.length === 1 && parts[0]?.unwritten === extent.unwritten) return [];
  return parts.flatMap(({ blocks: [start, end], physical, unwritten }, index) => [
    `goto_block ${(parts[index - 1] ?? extent).blocks[0]}`,
    `${index === 0 ? "replace_node" : "insert_node --after"} ${unwritten ? "--uninit" : ""} ${start} ${end - start} ${physical}`,
  ]);
}

/**
 * Writes zeros to these ranges of the volume. If they stayed holes in the image, bmaptool would
 * skip them.
 */
async function writeZeros({ image, start }: Debugfs, ranges: readonly Range[]): Promise<void> {
  await using file = await open(image, "r+");
  for (const [from, to] of merge(ranges)) {
    for (let at = from; at < to;)
      at += (await file.write(ZEROS, 0, Math.min(ZEROS.length, to - at), start + at)).bytesWritten;
  }
}
