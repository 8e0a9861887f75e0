import { open, type FileHandle } from "node:fs/promises";
import type { Runner } from "../host/process/runner.js";
import type { Disk } from "./volume.js";

/** An open disk, with its size and its sector's in bytes. */
export interface RawDisk {
  readonly file: FileHandle;
  readonly size: number;
  readonly sector: number;
}

/** Opens a disk for reading while `use` runs. */
export async function withRawDisk<T>(
  runner: Runner,
  { path, isDevice }: Disk,
  use: (raw: RawDisk) => Promise<T>,
): Promise<T> {
  await using file = await open(path);
  if (!isDevice) return await use({ file, size: (await file.stat()).size, sector: 512 });
  const geometry = await runner.read(["blockdev", "--getsize64", "--getss", path]);
  const [size = 0, sector = 512] = geometry.split("\n").map(Number);
  return await use({ file, size, sector });
}
