import { lstatSync, type BigIntStats } from "node:fs";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { which } from "../../host/process/environment.js";
import { PLAIN_PERL } from "../../host/process/perl.js";
import type { Host } from "../../host/host.js";
import { isReadOnly } from "../filesystems.js";
import { merge, subtract, type Range } from "./ranges.js";
import { clampTimes, splitTime } from "../times.js";
import type { Mount } from "../volume.js";
import { USE_LOOP } from "../backend-name.js";

const PROGRAM = fileURLToPath(new URL("./survey.pl", import.meta.url));
const NAMES_IN_MESSAGE = 3;

/** A file or directory of a staged volume, with what mkfs does not copy by itself. */
export interface StagedFile {
  /** The parts of its path, with one character for each byte. Empty for the top directory. */
  readonly names: readonly string[];
  readonly hostPath: Buffer;
  readonly stats: BigIntStats;
  /** Its chattr flags. */
  readonly flags: number;
  /** The bytes that were written. */
  readonly written: readonly Range[];
  /** The bytes that were written, and those that fallocate reserved. */
  readonly allocated: readonly Range[];
  /** Whether a whole block of what was written may be zeros. */
  readonly hasZeros: boolean;
}

/**
 * Lists the files of a finished stage, each inode once. Times later than `epoch` are first set to
 * it. If the filesystem `isClean`, with no writes pending, its files may be read meanwhile.
 */
export async function survey(
  host: Host,
  directory: string,
  { epoch, isClean = false }: { epoch?: number; isClean?: boolean } = {},
): Promise<StagedFile[]> {
  const records = await readRecords(host, directory, isClean);
  if (epoch !== undefined) await clampTimes(host, directory, epoch);
  const files = new Map<string, StagedFile>();
  const top = Buffer.from(`${directory}/`).toString("latin1");
  for (const record of records) {
    const [flags, zeros, written = "", reserved = "", ...words] = record.split(" ");
    const path = words.join(" ");
    const hostPath = Buffer.from(top + path, "latin1");
    const stats = lstatSync(hostPath, { bigint: true });
    // Each subvolume of btrfs numbers its inodes afresh.
    const inode = `${stats.dev} ${stats.ino}`;
    if (files.has(inode)) continue;
    // A tarball or the cache may round times, which must not change a reproducible image.
    if (epoch !== undefined) stats.mtimeNs -= BigInt(splitTime(stats.mtimeNs).nanoseconds);
    const writtenRanges = parseRanges(written);
    files.set(inode, {
      names: path.split("/").slice(1),
      hostPath,
      stats,
      flags: Number(flags),
      written: isClean
        ? writtenRanges.flatMap((range) => subtract(range, parseRanges(reserved)))
        : writtenRanges,
      allocated: reserved ? parseRanges(written + reserved) : writtenRanges,
      hasZeros: zeros === "1",
    });
  }
  return [...files.values()];
}

/** Warns that these files, if there are any, will not be as they would be on the loop back end. */
export function warnOfLoss(
  host: Host,
  mount: Mount,
  what: string,
  files: readonly StagedFile[],
): void {
  if (files.length === 0) return;
  const paths = files
    .slice(0, NAMES_IN_MESSAGE)
    .map(({ names }) => join(mount.path, Buffer.from(names.join("/"), "latin1").toString()));
  const more = files.length - paths.length;
  const list = paths.join(", ") + (more > 0 ? ` and ${more} more` : "");
  const [cause, hint] = causeOfLoss(mount);
  host.warn(`${cause}, ${list} will lose ${what}`, hint);
}

function causeOfLoss({ type, capacity }: Mount): [cause: string, hint?: string] {
  if (isReadOnly(type)) return [`on ${type}`];
  // The loop back end makes any other filesystem from its files only to fit it to them.
  return capacity === undefined
    ? ["with size: auto", "give mkimg a size"]
    : [`on staged ${type}`, USE_LOOP];
}

async function readRecords(host: Host, directory: string, isClean: boolean): Promise<string[]> {
  if (!which("perl")) {
    host.warn(
      "without perl, a staged volume loses its chattr flags, and its swap files get holes",
      "install the package perl-base",
    );
    return ["0 0   ."];
  }
  const report = host.scratchPath("survey");
  await host.run(
    ["perl", PROGRAM, directory, ...flagRequests().map(String), report, String(Number(isClean))],
    {
      label: "reading the staged files",
      env: PLAIN_PERL,
    },
  );
  return (await readFile(report, "latin1")).split("\0").slice(0, -1);
}

/** The numbers of FS_IOC_GETFLAGS and FS_IOC_SETFLAGS, which depend on the architecture. */
function flagRequests(): number[] {
  const [read, write] = /^(ppc|mips)/.test(process.arch) ? [0x40, 0x80] : [0x80, 0x40];
  const longSize = /64|s390x/.test(process.arch) ? 8 : 4;
  const request = (direction: number, number: number): number =>
    Buffer.from([direction, longSize, "f".charCodeAt(0), number]).readUInt32BE();
  return [request(read, 1), request(write, 2)];
}

function parseRanges(text: string): Range[] {
  const pairs = text
    .split(",")
    .slice(0, -1)
    .map((pair) => pair.split("-"));
  return merge(pairs.map(([start, end]) => [Number(start), Number(end)]));
}
