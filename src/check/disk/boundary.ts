import { readSync } from "node:fs";
import type { FileHandle } from "node:fs/promises";

const SECTOR = 512;
/** A mounted FAT or xfs changes its first sector, but never this much of its start. */
const SIGNATURE_BYTES = 32;
const POLL_MS = 10;

/**
 * Watches for a write that crosses into a partition from before it. It looks often, because a
 * mounted filesystem may write its first block back over the evidence.
 */
export class BoundaryWatcher {
  private readonly original: Buffer;
  private readonly timer: NodeJS.Timeout;
  private crossed = false;

  constructor(
    private readonly file: FileHandle,
    private readonly start: number,
  ) {
    this.original = this.read();
    this.timer = setInterval(() => this.look(), POLL_MS).unref();
  }

  /** Ends the watch, and tells whether the bytes on both sides changed. */
  stop(): boolean {
    clearInterval(this.timer);
    this.look();
    return this.crossed;
  }

  private look(): void {
    const { original } = this;
    let now: Buffer;
    try {
      now = this.read();
    } catch {
      // The build's own reads and writes will report a disk that fails.
      return;
    }
    const differs = (from: number, to: number): boolean =>
      now.compare(original, from, to, from, to) !== 0;
    const fixedBytes = original.subarray(SECTOR).some(Boolean) ? SIGNATURE_BYTES : SECTOR;
    this.crossed ||= differs(0, SECTOR) && differs(SECTOR, SECTOR + fixedBytes);
  }

  private read(): Buffer {
    const bytes = Buffer.alloc(2 * SECTOR);
    readSync(this.file.fd, bytes, 0, bytes.length, this.start - SECTOR);
    return bytes;
  }
}
