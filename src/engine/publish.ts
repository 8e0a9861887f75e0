import { existsSync } from "node:fs";
import { stat } from "node:fs/promises";
import type { Host } from "../host/host.js";
import type { Storage } from "../storage/storage.js";

export interface BuiltImage {
  readonly path: string;
  readonly bytes: number;
  /** What it takes on disk, since it is sparse. */
  readonly allocatedBytes: number;
}

/** Gives each new image its name, and describes those that were changed in place too. */
export async function publish(storage: Storage, signal?: AbortSignal): Promise<BuiltImage[]> {
  for (const { file } of storage.images) await file.flush();
  signal?.throwIfAborted();
  for (const { file } of storage.images) await file.commit();
  const images = [];
  for (const { path } of storage.disks.filter(({ isDevice }) => !isDevice)) {
    const { size, blocks } = await stat(path);
    images.push({ path, bytes: size, allocatedBytes: blocks * 512 });
  }
  return images;
}

export async function discard(host: Host, storage: Storage, keep: boolean): Promise<void> {
  for (const { file } of storage.images) {
    try {
      if (!keep || !existsSync(file.temporary)) continue;
      await file.commit(`${file.path}.failed`);
      host.info(`the unfinished image is kept as ${file.path}.failed`);
    } finally {
      await file.release();
    }
  }
}
