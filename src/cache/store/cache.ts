import { rm } from "node:fs/promises";
import type { Host } from "../../host/host.js";
import { messageOf } from "../../report/errors.js";
import { CacheDirectory } from "./directory.js";
import { Entries } from "./entries.js";
import type { Manifest } from "./manifest.js";

/** The options of a build that concern the cache. */
export interface CacheSettings {
  /** Whether to use the cache. It is on by default. */
  readonly cache?: boolean;
  /** Where the cache is. By default it is `vmdb2-ts` in `$XDG_CACHE_HOME` or `~/.cache`. */
  readonly cacheDir?: string;
  /** The cache's cap, in bytes. It is 10 GiB by default. */
  readonly cacheSize?: number;
}

/** One build's use of the cache. Trouble with the cache slows a build, but never fails it. */
export class Cache {
  readonly entries: Entries;

  private constructor(
    private readonly host: Host,
    readonly directory: CacheDirectory,
  ) {
    this.entries = new Entries(directory);
  }

  static async open(host: Host, settings: CacheSettings): Promise<Cache | undefined> {
    if (settings.cache === false) return undefined;
    const cache = new Cache(host, new CacheDirectory(settings.cacheDir, settings.cacheSize));
    return cache.tolerate(async () => {
      await cache.directory.create();
      return cache;
    });
  }

  /** Compresses and stores an entry while the build goes on, and then removes `tar`. */
  addLater(key: string, manifest: Manifest, tar: string): void {
    const adding = this.add(key, manifest, tar);
    this.host.inBackground(adding.finally(() => rm(tar, { force: true })));
  }

  async add(key: string, manifest: Manifest, tar?: string): Promise<void> {
    await this.tolerate(async () => {
      await this.entries.add(this.host, key, manifest, tar);
      await this.directory.prune();
    });
  }

  async tolerate<T>(work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      this.host.signal.throwIfAborted();
      this.host.warn(
        `cannot write to the cache: ${messageOf(error)}`,
        "choose another place with --cache-dir, or pass --no-cache",
      );
      return undefined;
    }
  }
}
