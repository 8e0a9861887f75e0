import { copyFile, readFile } from "node:fs/promises";
import type { Cache } from "../../cache/store/cache.js";
import { STAND_INS_PREFIX } from "../../cache/store/directory.js";
import { digestFile, digestOf } from "../../host/files/digest.js";
import type { Runner } from "../../host/process/runner.js";
import { ifPresent } from "../../report/errors.js";
import type { ArchiveSource } from "../../network/archive.js";
import { STAND_INS } from "./programs.js";

/**
 * The cache's copy of one set of stand-ins: a tar file whose name ends with the digests of the
 * mirror's Release file and of its own bytes.
 */
export class StoredStandIns {
  private constructor(
    private readonly runner: Runner,
    private readonly cache: Cache,
    private readonly prefix: string,
  ) {}

  static async of(
    runner: Runner,
    cache: Cache,
    { mirror, suite, keyring }: ArchiveSource,
    architecture: string,
  ): Promise<StoredStandIns> {
    const keys = await readFile(keyring, "base64");
    const key = short(digestOf([STAND_INS, mirror, suite, keys, architecture]));
    return new StoredStandIns(runner, cache, `${STAND_INS_PREFIX}${key}-`);
  }

  /**
   * Unpacks the copy into `top`, if there is a sound one. Without `release` any copy will do, since
   * an old stand-in is used only for the old program.
   */
  async load(top: string, release?: string): Promise<boolean> {
    const { directory } = this.cache;
    const start = this.prefix + (release === undefined ? "" : short(digestOf(release)));
    const [file] = await directory.files((name) => name.startsWith(start));
    if (!file) return false;
    const path = directory.file(file.name);
    const digest = await ifPresent(digestFile(path, this.runner.signal));
    if (!file.name.endsWith(`-${digest ?? ""}.tar`)) {
      await this.cache.tolerate(() => directory.remove(file.name));
      return false;
    }
    await this.cache.tolerate(() => directory.touch(file.name));
    await this.runner.run(["tar", "-x", "--no-same-owner", "--force-local", "-f", path, "-C", top]);
    return true;
  }

  /** Replaces the copy. `tar` is a scratch path. */
  async save(top: string, tar: string, release = ""): Promise<void> {
    const { directory } = this.cache;
    await this.runner.run(["tar", "-c", "--force-local", "-f", tar, "-C", top, "."]);
    const name = `${this.prefix}${short(digestOf(release))}-${await digestFile(tar)}.tar`;
    await this.cache.tolerate(async () => {
      for (const old of await directory.names())
        if (old.startsWith(this.prefix)) await directory.remove(old);
      await directory.write(name, (path) => copyFile(tar, path));
      await directory.prune();
    });
  }
}

function short(digest: string): string {
  return digest.slice(0, 24);
}
