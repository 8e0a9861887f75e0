import { truncate, writeFile } from "node:fs/promises";
import { CommandError } from "../../host/process/runner.js";
import { BuildError, messageOf } from "../../report/errors.js";
import { isExt, isFat, type FilesystemOptions } from "../filesystems.js";
import type { Mount, Volume } from "../volume.js";

export const MiB = 1024 * 1024;
const MOST_ATTEMPTS = 40;

/** Makes `state.createImage` cut the image down at the end of the build. */
export interface FitOptions {
  /** The bytes that the last partition's filesystem must have available, to any user. */
  readonly free: number;
}

/** How to make the filesystem of an image's last partition again, at its smallest. */
export interface FitRequest extends FitOptions {
  readonly format: FilesystemOptions;
  /** The volume's first mount, or one that stands for it in messages. */
  readonly mount: Mount;
  /** Whether a script has changed settings that mkfs made, as tune2fs does. */
  readonly isTuned: boolean;
}

/** Whether a filesystem of this type can be on the last partition of an image that is cut down. */
export function canFit(type: string): boolean {
  return isExt(type) || isFat(type) || type === "btrfs";
}

/** Makes a sparse file of this size, in place of any other. */
export async function emptyFile(path: string, size: number): Promise<void> {
  await writeFile(path, "");
  await truncate(path, size);
}

/** What a command printed before it failed, or another error's message. */
export function textOf(error: unknown): string {
  return error instanceof CommandError ? error.output.join("\n") : messageOf(error);
}

export function lostLoader({ tag }: Volume): BuildError {
  return new BuildError(`the boot loader in the first sector of "${tag}" would be lost`, {
    hint: "give mkimg a size, or put the loader on an earlier partition",
  });
}

export function wholeMiB(bytes: number): number {
  return Math.ceil(bytes / MiB) * MiB;
}

/**
 * Finds nearly the smallest size, in whole MiB, that leaves `wanted` bytes available. `attempt`
 * makes a filesystem of a size, and returns what it has available, or undefined if it is too small.
 * The last attempt is always at the size that is returned.
 */
export async function smallestSize(
  guess: number,
  wanted: number,
  attempt: (size: number) => Promise<number | undefined>,
): Promise<number> {
  let [tooSmall, enough] = [0, Infinity];
  let size = wholeMiB(Math.max(guess, 1));
  for (let count = 0; count < MOST_ATTEMPTS; count++) {
    const tolerance = Math.max(MiB, size / 100);
    const surplus = ((await attempt(size)) ?? NaN) - wanted;
    if (surplus >= 0) enough = size;
    else tooSmall = size;
    const isClose = enough - tooSmall <= tolerance;
    if (surplus >= 0 && (surplus <= tolerance || isClose)) return size;
    // The filesystem takes a share of whatever is added, so a shortfall is made up with a margin.
    const change = Number.isNaN(surplus) ? size / 8 : -surplus * (surplus < 0 ? 1.05 : 1);
    const next = wholeMiB(size + change);
    if (isClose) size = enough;
    else size = tooSmall < next && next < enough ? next : wholeMiB((tooSmall + enough) / 2);
  }
  throw new BuildError("found no size at which the filesystem holds its files", {
    hint: "check the options of the mkfs step, or give mkimg a size",
  });
}
