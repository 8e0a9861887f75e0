import type { FileHandle } from "node:fs/promises";
import { Runner } from "../host/process/runner.js";

const COPY_BYTES = 4 * 1024 * 1024;
const SECTOR = 512;

/** Copies an open file into an empty one. As with cp, the copy has holes only if the original has. */
export async function copyContents(
  input: FileHandle,
  output: FileHandle,
  signal?: AbortSignal,
): Promise<void> {
  const { size, blocks } = await input.stat();
  const buffer = Buffer.allocUnsafe(Math.min(COPY_BYTES, size + 4096));
  if (blocks * SECTOR < size && (await mayHaveHoles(input, buffer))) {
    // Node cannot ask where the holes are.
    const command = ["cp", "--sparse=auto", "/proc/self/fd/3", "/proc/self/fd/4"];
    const options = { files: [input.fd, output.fd], label: "copying a sparse file" };
    await new Runner(undefined, signal).run(command, options);
    return;
  }
  for (let read; (read = (await input.read(buffer, 0, buffer.length, null)).bytesRead) > 0;) {
    signal?.throwIfAborted();
    await output.writeFile(buffer.subarray(0, read));
  }
}

/** On a filesystem that compresses, most files look sparse, and a cp for each would be slow. */
async function mayHaveHoles(input: FileHandle, buffer: Buffer): Promise<boolean> {
  const { bytesRead } = await input.read(buffer, 0, buffer.length, 0);
  return bytesRead === buffer.length || buffer.subarray(0, bytesRead).includes(0);
}
