import { closeSync, openSync, readSync, statSync } from "node:fs";

/**
 * The first bytes of a regular file on the host. Undefined if it cannot be read: the preflight
 * reports that, unless a script may yet make the file.
 */
export function headOf(path: string, length: number): Buffer | undefined {
  try {
    if (!statSync(path).isFile()) return undefined;
    const [file, buffer] = [openSync(path, "r"), Buffer.alloc(length)];
    try {
      return buffer.subarray(0, readSync(file, buffer));
    } finally {
      closeSync(file);
    }
  } catch {
    return undefined;
  }
}
