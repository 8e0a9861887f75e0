import { open, stat, type FileHandle } from "node:fs/promises";
import type { Lineage } from "../cache/lineage.js";
import type { Cache } from "../cache/store/cache.js";
import { SOUND_VERSIONS } from "../cache/store/manifest.js";
import { digestFile, digestOf } from "../host/files/digest.js";
import type { Host } from "../host/host.js";
import { which } from "../host/process/environment.js";

/** Some filesystems keep times no finer than this. */
const COARSEST_MS = 2000;

/** What the cache has for a tarball. */
export interface KnownTarball {
  readonly key: string;
  /** The tree that it holds. */
  readonly lineage?: Lineage;
  /** A verified zstd copy, which unpacks faster. The caller closes it. */
  readonly fastCopy?: FileHandle;
}

/** The key of what the cache knows about the tarball with this SHA-256. */
export function tarballKey(sha256: string): string {
  return digestOf(["tarball", sha256]);
}

/** Finds tarballs in the cache. That means hashing two large files, so it can be begun early. */
export class TarballLookup {
  private early?: Promise<{ stamp: string; known: KnownTarball } | undefined>;

  constructor(
    private readonly host: Host,
    private readonly cache: () => Promise<Cache | undefined>,
  ) {}

  /** Looks for the tarball at `path` while other steps run. If that fails, `find` tries again. */
  begin(path: string): void {
    const stopper = new AbortController();
    const signal = AbortSignal.any([stopper.signal, this.host.signal]);
    this.early = this.findEarly(path, signal).catch(() => undefined);
    this.host.defer("stop reading the tarball", async () => {
      stopper.abort();
      await (await this.early)?.known.fastCopy?.close();
    });
  }

  async find(cache: Cache, tarball: FileHandle): Promise<KnownTarball> {
    const { signal } = this.host;
    const early = await this.early;
    this.early = undefined;
    if (early && early.stamp === (await stampOf(tarball))) return early.known;
    await early?.known.fastCopy?.close();
    const key = tarballKey(await digestFile(tarball, signal));
    return (await cache.tolerate(() => findEntry(cache, key, signal))) ?? { key };
  }

  private async findEarly(path: string, signal: AbortSignal): NonNullable<typeof this.early> {
    if (!(await stat(path)).isFile()) return undefined;
    await using tarball = await open(path);
    const [stamp, cache] = [await stampOf(tarball), await this.cache()];
    if (!stamp || !cache) return undefined;
    const key = tarballKey(await digestFile(tarball, signal));
    return { stamp, known: await findEntry(cache, key, signal) };
  }
}

/** Differs once the file is changed. Undefined if it is so new that a change might not show. */
async function stampOf(file: FileHandle): Promise<string | undefined> {
  const { dev, ino, size, mtimeNs, ctimeNs, ctimeMs } = await file.stat({ bigint: true });
  const isSettled = Date.now() - Number(ctimeMs) > COARSEST_MS;
  return isSettled ? [dev, ino, size, mtimeNs, ctimeNs].join() : undefined;
}

async function findEntry(cache: Cache, key: string, signal: AbortSignal): Promise<KnownTarball> {
  const [entry] = await cache.entries.list(key);
  if (!entry) return { key };
  const { name, bytes, archive, manifest } = entry;
  await cache.directory.touch(name);
  const hasCopy = bytes > archive.start && archive.zstd && which("zstd");
  return {
    key,
    lineage: SOUND_VERSIONS.includes(manifest.version ?? 0) ? manifest.lineage : undefined,
    fastCopy: hasCopy ? await cache.entries.open(entry, signal) : undefined,
  };
}
