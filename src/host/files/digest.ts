import { createHash } from "node:crypto";
import { once } from "node:events";
import type { PathLike } from "node:fs";
import { open, type FileHandle } from "node:fs/promises";
import { Worker } from "node:worker_threads";

const CHUNK_BYTES = 2 * 1024 * 1024;
/** A larger file is hashed in a thread of its own, so that the build can go on meanwhile. */
const THREAD_BYTES = 64 * 1024 * 1024;
const THREAD = new URL("./digest-thread.js", import.meta.url);

/** The SHA-256 of a value's JSON. */
export function digestOf(value: unknown): string {
  return createHash("sha256")
    .update(JSON.stringify([value]))
    .digest("hex");
}

/** The SHA-256 of a file's contents from `start` on. An open file's position does not move. */
export async function digestFile(
  source: PathLike | FileHandle,
  signal?: AbortSignal,
  start = 0,
): Promise<string> {
  const file = typeof source === "object" && "fd" in source ? source : await open(source);
  try {
    const { size } = await file.stat();
    if (size - start > THREAD_BYTES) return await digestInThread(file, start, signal);
    const hash = createHash("sha256");
    const buffer = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, size + 1));
    for (let position = start; ;) {
      const { bytesRead } = await file.read(buffer, 0, buffer.length, position);
      if (bytesRead === 0) return hash.digest("hex");
      signal?.throwIfAborted();
      hash.update(buffer.subarray(0, bytesRead));
      position += bytesRead;
    }
  } finally {
    if (file !== source) await file.close();
  }
}

async function digestInThread(
  file: FileHandle,
  start: number,
  signal?: AbortSignal,
): Promise<string> {
  const thread = new Worker(THREAD, { workerData: { descriptor: file.fd, start }, execArgv: [] });
  try {
    const [digest] = (await once(thread, "message", { signal })) as [string];
    return digest;
  } catch (error) {
    signal?.throwIfAborted();
    throw error;
  } finally {
    await thread.terminate();
  }
}
