import { lstatSync, readdirSync, readlinkSync, statSync } from "node:fs";
import { statfs } from "node:fs/promises";
import type { Host } from "../../host/host.js";
import { isWithin } from "../../host/devices/mount-table.js";
import { tooSmall, type Mount } from "../volume.js";

/** A stage for a compressed volume has room for this many times its size. */
export const BEST_COMPRESSION = 8;

/** Keeps what is written to a stage near the size of its volume. */
export interface StageLimit {
  /** Called before each script. */
  renew(): Promise<void>;
  /** Called many times a second. */
  check(): Promise<void>;
}

/**
 * The room that a stage gets. It exceeds the volume's size, so that an error can say how much did
 * not fit.
 */
export function roomFor(size: number): number {
  return Math.ceil(size * 1.25) + 256 * 1024 * 1024;
}

/** Resizes a tmpfs, so that a script can add as much as the volume holds and then finds it full. */
export class MemoryLimit implements StageLimit {
  private start?: { bytes: number; files: number };
  private limit: number;

  constructor(
    private readonly host: Host,
    private readonly directory: string,
    private readonly size: number,
  ) {
    this.limit = roomFor(size);
  }

  async renew(): Promise<void> {
    this.start = await this.usage();
    await this.resize(this.start.bytes + this.size);
  }

  /**
   * Grows the tmpfs by a page for each new file, since a small file takes a whole page here but
   * less on some volumes.
   */
  async check(): Promise<void> {
    if (!this.start) return;
    const { bytes, files, page } = await this.usage();
    const wanted = this.start.bytes + this.size + (files - this.start.files) * page;
    const isWorthIt = wanted - this.limit > Math.max((this.limit - bytes) / 8, 16 * page);
    if (isWorthIt) await this.resize(wanted);
  }

  private async usage(): Promise<{ bytes: number; files: number; page: number }> {
    const { blocks, bfree, bsize, files, ffree } = await statfs(this.directory);
    return { bytes: (blocks - bfree) * bsize, files: files - ffree, page: bsize };
  }

  private async resize(wanted: number): Promise<void> {
    const limit = Math.min(wanted, roomFor(this.size));
    if (limit === this.limit) return;
    this.limit = limit;
    const options = [
      "--options-mode=ignore",
      "--options-source=disable",
      "-o",
      `remount,size=${limit}`,
    ];
    // It fails only if more has been written meanwhile, and then the earlier size serves.
    await this.host.run(["mount", ...options, "tmpfs", this.directory], { mayFail: true });
  }
}

/**
 * An overlay has no size, so it is watched. A process whose file has outgrown the volume is made to
 * fail at its next write. If many files together outgrow it, the build is stopped.
 */
export class DiskLimit implements StageLimit {
  private lastFree = 0;
  /** The stage is measured again once the host's free space has fallen to this many bytes. */
  private measureBelow?: number;
  private measuring = false;
  /** The bytes of the largest file seen being written, which may be about to be removed. */
  private largest = 0;

  constructor(
    private readonly host: Host,
    private readonly mount: Mount,
    private readonly stage: { readonly directory: string; bytes(): Promise<number> },
    private readonly size: number,
  ) {}

  renew(): Promise<void> {
    this.largest = 0;
    return Promise.resolve();
  }

  async check(): Promise<void> {
    const free = await this.free();
    this.measureBelow ??= free - roomFor(this.size);
    if (free === this.lastFree) return;
    this.lastFree = free;
    await this.stopWriters();
    if (free > this.measureBelow || this.measuring) return;
    // Measuring is slow, so the writers are watched meanwhile.
    this.measuring = true;
    void this.measure()
      .catch(() => undefined)
      .finally(() => (this.measuring = false));
  }

  private async stopWriters(): Promise<void> {
    for (const { pid, bytes } of writersWithin(this.mount.directory)) {
      this.largest = Math.max(this.largest, bytes);
      if (bytes <= this.size) continue;
      await this.host.run(["prlimit", `--pid=${pid}`, `--fsize=${this.size}`], { mayFail: true });
      // What it wrote until now counts as part of that file.
      this.largest = Math.max(
        this.largest,
        ...writersWithin(this.mount.directory).map((writer) => writer.bytes),
      );
    }
  }

  private async measure(): Promise<void> {
    const bytes = await this.stage.bytes();
    const room = roomFor(this.size) + this.largest;
    if (bytes > room) this.host.abort(tooSmall(this.mount.volume, bytes, this.size));
    this.measureBelow = (await this.free()) - (room - bytes);
  }

  private async free(): Promise<number> {
    const { bavail, bsize } = await statfs(this.stage.directory);
    return bavail * bsize;
  }
}

/** The other processes that have a file in `directory` open for writing, and what that file takes. */
function writersWithin(directory: string): { pid: string; bytes: number }[] {
  const others = readdirSync("/proc").filter(
    (name) => /^\d+$/.test(name) && Number(name) !== process.pid,
  );
  return others.flatMap((pid) =>
    unlessGone(() => readdirSync(`/proc/${pid}/fd`)).flatMap((descriptor) =>
      unlessGone(() => {
        const link = `/proc/${pid}/fd/${descriptor}`;
        // The link's own mode tells how the file was opened.
        const isWriter = isWithin(readlinkSync(link), directory) && lstatSync(link).mode & 0o200;
        if (!isWriter) return [];
        const { dev, blocks } = statSync(link);
        // Another volume may be mounted within this one.
        return dev === statSync(directory).dev ? [{ pid, bytes: blocks * 512 }] : [];
      }),
    ),
  );
}

function unlessGone<T>(list: () => T[]): T[] {
  try {
    return list();
  } catch {
    return [];
  }
}
