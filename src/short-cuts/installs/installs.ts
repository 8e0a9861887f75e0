import { existsSync } from "node:fs";
import { join } from "node:path";
import * as store from "../../cache/store/packages.js";
import { Prefetch } from "./prefetch.js";
import type { Install, InstallParts } from "./request.js";
import { InstallScratch } from "./scratch.js";

/** The image's apt, ready for one install. Each function adds these options to its command. */
interface AptGet {
  readonly architecture: string;
  /** The files that the command would fetch. */
  downloads(options: readonly string[]): Promise<readonly store.Download[]>;
  run(options: readonly string[]): Promise<unknown>;
}

/** All the short cuts of one system's installs. */
export class Installs {
  private readonly scratch: InstallScratch;
  private readonly prefetch: Prefetch;

  constructor(private readonly parts: InstallParts) {
    this.scratch = new InstallScratch(parts);
    this.prefetch = new Prefetch(parts, this.scratch);
  }

  /** Announces a later install, whose packages may then be fetched ahead. */
  expect(install: Install): void {
    this.prefetch.expect(install);
  }

  /** Puts the packages of `base` into the image's archive, if it can, while a bootstrap unpacks others. */
  duringBootstrap(architecture: string, base: readonly string[]): Promise<unknown> {
    return this.prefetch.startInBootstrap(architecture, base);
  }

  /** Gives `ask` the options with which apt uses the index that is kept between installs. */
  withIndex<T>(install: Install, ask: (options: string[]) => Promise<T>): Promise<T> {
    return this.scratch.use(install, ask);
  }

  /** Installs with the files that the cache or an earlier step has fetched, and keeps the new ones. */
  perform(install: Install, apt: AptGet): Promise<void> {
    const { parts, scratch, prefetch } = this;
    return scratch.use(install, async (options) => {
      const [cache, archive] = [await parts.cache(), await parts.files.resolve(store.ARCHIVE)];
      await prefetch.startDuring(install, apt.architecture);
      const directories = [
        ...(existsSync(prefetch.directory) ? [prefetch.directory] : []),
        ...(cache && (await store.hasPackages(cache)) ? [cache.directory.path] : []),
      ];
      let absent = directories.length > 0 ? await apt.downloads(options) : [];
      for (const directory of directories) {
        await store.lendPackages(parts.host, directory, absent, archive);
        absent = absent.filter(({ name }) => !existsSync(join(archive, name)));
      }
      await apt.run(options);
      if (cache && scratch.isAllowed) await store.keepPackages(cache, archive);
    });
  }
}
