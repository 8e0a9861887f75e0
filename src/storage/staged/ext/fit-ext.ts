import type { Host } from "../../../host/host.js";
import { mkfsCommand, type FilesystemOptions } from "../../filesystems.js";
import { Debugfs } from "./debugfs.js";
import { fillExt, type ExtTarget } from "./fill-ext.js";
import { inBlocks, totalLength } from "../ranges.js";
import type { Seed } from "../seed.js";
import type { StagedFile } from "../survey.js";
import { emptyFile, MiB, smallestSize, textOf, type FitRequest } from "../../fit/fit.js";

const BLOCK = 4096;
const INODE_BYTES = 256;
const BYTES_PER_INODE = 16384;
/** The reserved inodes, lost+found, and the device nodes that may be added. */
const EXTRA_INODES = 64;
/** Below this size, mke2fs's own journal would take more than a fortieth of the filesystem. */
const SMALL = 640 * MiB;
/** With fewer blocks than this, mke2fs leaves out the journal, and still succeeds. */
const FEWEST_FOR_JOURNAL = 2048;
/** A link's target that is shorter than this is stored in its inode. */
const INLINE_LINK = 60;
const TOO_SMALL =
  /Could not allocate|not enough|No free space|too small|too (big|large)|too many inodes|requested number of inodes|requires a filesystem|insufficient|^cp: .*No space/im;

/** The files that a filesystem is to hold. */
export interface ExtContents extends Pick<ExtTarget, "copy"> {
  readonly directory: string;
  readonly files: readonly StagedFile[] | Promise<readonly StagedFile[]>;
  readonly count: number;
  /** About how much room they will take. */
  readonly bytes: number;
}

/**
 * Makes the smallest ext filesystem that holds a directory with `free` bytes to spare, in `file`.
 * Returns its size.
 */
export async function fitExt(
  host: Host,
  { format, free }: FitRequest,
  { directory, files, count, bytes, copy }: ExtContents,
  { file, uuid }: { file: string; uuid: string },
  seed?: Seed,
): Promise<number> {
  const inodes = count + EXTRA_INODES + Math.ceil(free / BYTES_PER_INODE);
  const attempt =
    (make: (format: FilesystemOptions, size: number) => Promise<unknown>) =>
    async (size: number): Promise<number | undefined> => {
      if (size < leastSize(format)) return undefined;
      await emptyFile(file, size);
      try {
        await make(sized(format, size, inodes), size);
      } catch (error) {
        const text = textOf(error);
        if (TOO_SMALL.test(text) && !/allocate inode/.test(text)) return undefined;
        throw error;
      }
      return available(host, file, format);
    };

  // Empty filesystems are quick to make, so they give the first guess.
  const wanted = bytes + free;
  const empty = attempt((options) => host.run([...mkfsCommand(options), "-q", file]));
  const filled = attempt((options, size) =>
    fillExt(host, options, directory, files, { image: file, start: 0, size, uuid, copy }, seed),
  );
  const guess = await smallestSize(wanted + inodes * INODE_BYTES, wanted, empty);
  return smallestSize(guess, free, filled);
}

/** Without its journal, ext4 would not be safe from power cuts, and ext3 could not be mounted as such. */
function leastSize({ type, options = [] }: FilesystemOptions): number {
  const line = options.join(" ");
  if (type === "ext2" || line.includes("^has_journal")) return 0;
  return FEWEST_FOR_JOURNAL * Number(/(?:^| )-b ?(\d+)(?!\S)/.exec(line)?.[1] ?? BLOCK);
}

/**
 * Puts our options before the spec's, which win. The image is likely to be grown, so it gets the
 * blocks and inodes of a large filesystem, however small it is.
 */
function sized(format: FilesystemOptions, size: number, inodes: number): FilesystemOptions {
  const { type, options = [] } = format;
  const has = (pattern: RegExp): boolean => options.some((word) => pattern.test(word));
  const ratio = Number(/(?:^| )-i ?(\d+)/.exec(options.join(" "))?.[1] ?? BYTES_PER_INODE);
  const setsJournal = size < SMALL && type !== "ext2" && !has(/^-J|has_journal|^-b/);
  const ours = [
    ...(has(/^-T/) ? [] : ["-T", "default"]),
    ...["-m", "1", "-N", String(Math.max(inodes, Math.ceil(size / ratio)))],
    ...(setsJournal ? ["-J", `size=${Math.max(4, Math.floor(size / 40 / MiB))}`] : []),
  ];
  return { ...format, options: [...ours, ...options] };
}

/** What mke2fs will make of a stage, with a little to spare for the files' indexes. */
export function stagedContents(directory: string, files: readonly StagedFile[]): ExtContents {
  let bytes = 0;
  for (const { stats, allocated, names } of files) {
    const takesBlock = stats.isDirectory() || (stats.isSymbolicLink() && stats.size >= INLINE_LINK);
    bytes += BLOCK * (takesBlock ? 1 : totalLength(inBlocks(allocated, BLOCK)));
    bytes += 12 + (names.at(-1)?.length ?? 0);
  }
  return { directory, files, count: files.length, bytes: Math.ceil(bytes * 1.002) };
}

/** What df will show as available. */
async function available(host: Host, file: string, { type }: FilesystemOptions): Promise<number> {
  const fields = ["Block size", "Block count", "Free blocks", "Reserved block count"];
  const [size = 0, count = 0, free = 0, reserved = 0] = await new Debugfs(host, file, 0).header(
    ...fields,
  );
  // Linux holds back some blocks of its own, for splitting extents.
  const held = type === "ext4" ? Math.min(Math.floor(count / 50), 4096) : 0;
  return (free - reserved - held) * size;
}
