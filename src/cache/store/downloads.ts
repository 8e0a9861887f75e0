import { constants } from "node:fs";
import { copyFile } from "node:fs/promises";
import { digestFile, digestOf } from "../../host/files/digest.js";
import type { Cache } from "./cache.js";

export const DOWNLOAD_SUFFIX = ".download";

interface Wanted {
  readonly url: string;
  readonly sha256: string;
}

/** Copies a download from the cache to `file`. Returns false if it is missing or damaged. */
export async function lendDownload(
  { directory }: Cache,
  wanted: Wanted,
  file: string,
  signal?: AbortSignal,
): Promise<boolean> {
  const name = nameOf(wanted);
  try {
    await copyFile(directory.file(name), file, constants.COPYFILE_FICLONE);
  } catch {
    return false;
  }
  // The copy is checked, since another build may replace the cache's file meanwhile.
  if ((await digestFile(file, signal)) !== wanted.sha256) return false;
  await directory.touch(name).catch(() => undefined);
  return true;
}

export async function keepDownload(cache: Cache, wanted: Wanted, file: string): Promise<void> {
  await cache.tolerate(async () => {
    await cache.directory.write(nameOf(wanted), (path) =>
      copyFile(file, path, constants.COPYFILE_FICLONE),
    );
    await cache.directory.prune();
  });
}

/** The address counts too. Otherwise a new address with the old checksum would give the old file. */
function nameOf({ url, sha256 }: Wanted): string {
  return digestOf([url.replace(/\/\/[^/]*@/, "//"), sha256]) + DOWNLOAD_SUFFIX;
}
