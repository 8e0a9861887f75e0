import { existsSync } from "node:fs";
import { join } from "node:path";
import * as store from "../../cache/store/packages.js";
import { Prefetch } from "./prefetch.js";
import type { Install, InstallParts } from "./request.js";
import { InstallScratch } from "./scratch.js";

/** The image's apt, ready for one install. Each function adds these options to its command. */
interface AptGet {
  readonly architecture: string;
  /** Returns what the command prints, and changes nothing. */
  ask(options: readonly string[]): Promise<string>;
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
      let absent = store.parseDownloads(
        directories.length > 0 ? await apt.ask([...options, ...store.LIST_DOWNLOADS]) : "",
      );
      for (const directory of directories) {
        await store.lendPackages(parts.host, directory, absent, archive);
        absent = absent.filter(({ name }) => !existsSync(join(archive, name)));
      }
      await apt.run(options);
      if (cache && scratch.isAllowed) await store.keepPackages(cache, archive);
    });
  }
}
