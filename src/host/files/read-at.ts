import { open, type FileHandle } from "node:fs/promises";

/** Reads `length` bytes. What lies beyond the end of the file reads as zeros. */
export async function readAt(file: FileHandle, offset: number, length: number): Promise<Buffer> {
  const buffer = Buffer.alloc(length);
  await file.read(buffer, 0, length, offset);
  return buffer;
}

export async function readStart(path: string | Buffer, length = 512): Promise<Buffer> {
  await using file = await open(path);
  return await readAt(file, 0, length);
}
