import { existsSync } from "node:fs";
import { chmod, lchown, mkdir, readdir, rename, rm, stat, utimes } from "node:fs/promises";
import { randomUUID } from "node:crypto";
import { homedir } from "node:os";
import { dirname, isAbsolute, join, resolve } from "node:path";
import { BuildError, ifPresent } from "../../report/errors.js";

/**
 * The cache's format, which names its folder. So releases with different formats can share a
 * directory.
 */
const FORMAT = "v1";
/** Starts the name of each stored set of native stand-ins. The number is their layout's version. */
export const STAND_INS_PREFIX = "stand-ins-1-";
const DEFAULT_CACHE_BYTES = 10 * 1024 ** 3;
const PARTIAL = ".partial";
/** A file that has been half-written for this long belongs to a build that was killed. */
const ABANDONED_MS = 3_600_000;

export interface CachedFile {
  readonly name: string;
  readonly bytes: number;
  readonly used: Date;
}

export function defaultCacheDirectory(): string {
  const { XDG_CACHE_HOME = "" } = process.env;
  return join(isAbsolute(XDG_CACHE_HOME) ? XDG_CACHE_HOME : join(homedir(), ".cache"), "vmdb2-ts");
}

/** The cache's files: private, written atomically, and dropped when least recently used. */
export class CacheDirectory {
  readonly path: string;
  private owner?: { uid: number; gid: number };

  constructor(
    top = defaultCacheDirectory(),
    private readonly mostBytes = DEFAULT_CACHE_BYTES,
  ) {
    this.path = resolve(top, FORMAT);
  }

  /**
   * Makes the directory. Under sudo, a cache inside a directory that the user owns is given to that
   * user.
   */
  async create(): Promise<void> {
    const missing = [];
    let nearest = this.path;
    for (; !existsSync(nearest); nearest = dirname(nearest)) missing.unshift(nearest);
    const { uid, gid } = await stat(nearest);
    const me = process.getuid?.();
    if (uid !== me && me === 0 && uid === Number(process.env.SUDO_UID)) this.owner = { uid, gid };
    else if (uid !== me && missing.length === 0)
      throw new BuildError(`${this.path} belongs to another user`);
    for (const path of missing) {
      await mkdir(path, { recursive: true, mode: 0o700 });
      await this.handOver(path);
    }
    await chmod(this.path, 0o700);
  }

  file(name: string): string {
    return join(this.path, name);
  }

  async names(): Promise<string[]> {
    return (await ifPresent(readdir(this.path))) ?? [];
  }

  /** Lists the cache's files, most recently used first. */
  async files(wanted: (name: string) => boolean = () => true): Promise<CachedFile[]> {
    const files = [];
    for (const name of (await this.names()).filter(wanted)) {
      const stats = await ifPresent(stat(this.file(name)));
      if (stats?.isFile()) files.push({ name, bytes: stats.size, used: stats.mtime });
    }
    return files.sort((a, b) => b.used.getTime() - a.used.getTime());
  }

  /** Writes a file atomically: `fill` writes to a temporary path, which then gets the name. */
  async write(name: string, fill: (path: string) => Promise<unknown>): Promise<void> {
    const partial = this.file(randomUUID() + PARTIAL);
    try {
      await fill(partial);
      await chmod(partial, 0o600);
      await this.handOver(partial);
      await rename(partial, this.file(name));
    } finally {
      await rm(partial, { force: true });
    }
  }

  async touch(name: string): Promise<void> {
    await ifPresent(utimes(this.file(name), new Date(), new Date()));
  }

  async remove(name: string): Promise<void> {
    await rm(this.file(name), { force: true });
  }

  /** Shrinks the cache to its cap, and returns the bytes freed. A build that has a file open keeps it. */
  async prune(): Promise<number> {
    let [kept, freed] = [0, 0];
    for (const { name, bytes, used } of await this.files()) {
      const unwanted = name.endsWith(PARTIAL)
        ? Date.now() - used.getTime() > ABANDONED_MS
        : bytes > this.mostBytes || (kept += bytes) > this.mostBytes;
      if (!unwanted) continue;
      await this.remove(name);
      freed += bytes;
    }
    return freed;
  }

  private async handOver(path: string): Promise<void> {
    if (this.owner) await lchown(path, this.owner.uid, this.owner.gid);
  }
}
