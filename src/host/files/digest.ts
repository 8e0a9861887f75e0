import { createHash } from "node:crypto";
import type { PathLike } from "node:fs";
import { open, type FileHandle } from "node:fs/promises";

const CHUNK_BYTES = 2 * 1024 * 1024;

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
  const hash = createHash("sha256");
  const buffer = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, (await file.stat()).size + 1));
  try {
    for (let position = start; ;) {
      const { bytesRead } = await file.read(buffer, 0, buffer.length, position);
      if (bytesRead === 0) break;
      signal?.throwIfAborted();
      hash.update(buffer.subarray(0, bytesRead));
      position += bytesRead;
    }
  } finally {
    if (file !== source) await file.close();
  }
  return hash.digest("hex");
}
