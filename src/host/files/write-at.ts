import type { FileHandle } from "node:fs/promises";

/** Writes all of `bytes`. A write may be short when the disk fills up; the next one then says why. */
export async function writeAt(file: FileHandle, offset: number, bytes: Uint8Array): Promise<void> {
  for (let done = 0; done < bytes.length;)
    done += (await file.write(bytes, done, undefined, offset + done)).bytesWritten;
}
