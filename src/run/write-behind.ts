import { statSync } from "node:fs";
import { open } from "node:fs/promises";
import { ifPresent } from "../report/errors.js";

const POLL_MS = 50;
/** Less than this is not worth a flush of its own. */
const FLUSH_BYTES = 32 * 1024 * 1024;

/** Flushes image files as they grow, so that the build need not wait for the disk at its end. */
export class WriteBehind {
  /** How many bytes each file took when it was last flushed. */
  private readonly flushed = new Map<string, number>();
  private readonly timer: NodeJS.Timeout;
  /** It stays set after a failure, which ends the flushing. */
  private flushing?: Promise<void>;

  constructor(private readonly paths: () => readonly string[]) {
    this.timer = setInterval(() => {
      if (this.flushing) return;
      this.flushing = this.flushGrown();
      this.flushing.then(
        () => (this.flushing = undefined),
        () => undefined,
      );
    }, POLL_MS).unref();
  }

  /** Throws if a flush has failed, since the kernel would not report that failure again. */
  async stop(): Promise<void> {
    clearInterval(this.timer);
    await this.flushing;
  }

  private async flushGrown(): Promise<void> {
    for (const path of this.paths()) {
      const bytes = (statSync(path, { throwIfNoEntry: false })?.blocks ?? 0) * 512;
      if (bytes < (this.flushed.get(path) ?? 0) + FLUSH_BYTES) continue;
      this.flushed.set(path, bytes);
      const file = await ifPresent(open(path));
      if (file) await file.datasync().finally(() => file.close());
    }
  }
}
