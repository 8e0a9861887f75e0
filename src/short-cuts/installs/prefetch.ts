import { existsSync } from "node:fs";
import { mkdir, symlink } from "node:fs/promises";
import { join } from "node:path";
import { ARCHIVE, lendPackages, type Download } from "../../cache/store/packages.js";
import type { Runner } from "../../host/process/runner.js";
import { fetchFiles } from "../../network/apt-client.js";
import { HostApt } from "./host-apt.js";
import type { InstallScratch } from "./scratch.js";
import type { Install, InstallParts } from "./request.js";
import { LISTS } from "../../host/files/apt-paths.js";

/**
 * Fetches the packages of later installs while an earlier one runs. It only
 * guesses: a file is used if the image's apt later asks for one with its checksum.
 */
export class Prefetch {
  /** Holds each package as SHA256.deb. */
  readonly directory: string;
  private readonly expected: Install[] = [];
  private readonly started = new Map<string, Promise<unknown>>();

  constructor(
    private readonly parts: InstallParts,
    private readonly scratch: InstallScratch,
  ) {
    this.directory = parts.host.scratchPath("prefetched");
  }

  expect(install: Install): void {
    if (install.packages.length > 0) this.expected.push(install);
  }

  /**
   * Starts once mmdebstrap has the essential packages, and first fetches the rest of `base`. The
   * promise resolves when those are in the image's archive, or could not be had.
   */
  startInBootstrap(architecture: string, base: readonly string[]): Promise<unknown> {
    if (!this.isOn) return Promise.resolve();
    const lists = this.parts.files.directory + LISTS;
    return this.start({ architecture, lists }, "", async (apt, runner) => {
      const wanted = await apt.wanted(["--no-install-recommends", ...base]);
      const archive = await this.parts.files.resolve(ARCHIVE);
      const absent = wanted.filter(({ name }) => !existsSync(join(archive, name)));
      await this.fetch(runner, absent);
      await lendPackages(runner, this.directory, absent, archive);
      await apt.assumeInstalled(wanted.map(({ name }) => name.replace(/_.*/, "")));
    });
  }

  /** Starts for the installs after `current`, and waits until the files of `current` are there. */
  async startDuring(current: Install, architecture: string): Promise<void> {
    const own = this.expected.findIndex((install) => keyOf(install) === keyOf(current));
    this.expected.splice(0, own + 1);
    if (this.expected.length > 0 && this.isOn) {
      const { host, files } = this.parts;
      // The cache would take a look at the image's own lists for a package's, so apt gets a copy.
      const lists = host.diskPath("lists");
      await host.run(["cp", "--recursive", await files.resolve(LISTS), lists], { mayFail: true });
      void this.start({ architecture, lists }, (await files.read("/var/lib/dpkg/status")) ?? "");
    }
    await this.started.get(keyOf(current));
  }

  private get isOn(): boolean {
    const { network, shortCuts } = this.parts;
    // A locked build gets all its packages at once.
    return shortCuts.fetchingAhead && this.scratch.isAllowed && !network.isLocked;
  }

  /** Queues `first` and then each expected install, and returns the promise for `first`. */
  private start(
    system: { architecture: string; lists: string },
    status: string,
    first?: (apt: HostApt, runner: Runner) => Promise<void>,
  ): Promise<unknown> {
    const { host, files, network } = this.parts;
    const [image, state] = [{ directory: files.directory, ...system }, host.scratchPath("apt")];
    let last = Promise.resolve(true);
    const queue = (work: (apt: HostApt, runner: Runner) => Promise<void>): Promise<boolean> => {
      const earlier = last;
      return (last = host.optional(async (runner) => {
        await earlier;
        await work(new HostApt(runner, network, image, state), runner);
      }));
    };
    const firstIsDone = queue(async (apt, runner) => {
      await mkdir(this.directory, { recursive: true });
      await apt.setUp(status);
      await first?.(apt, runner);
    });
    for (const install of this.expected.splice(0)) {
      const { packages, recommends = true } = install;
      const request = [`--${recommends ? "" : "no-"}install-recommends`, ...packages];
      const fetching = queue(async (apt, runner) => this.fetch(runner, await apt.wanted(request)));
      this.started.set(keyOf(install), fetching);
    }
    return firstIsDone;
  }

  /** Fetches those that neither the cache nor `directory` has. */
  private async fetch(runner: Runner, wanted: readonly Download[]): Promise<void> {
    const cache = await this.parts.cache();
    const absent = [];
    for (const { url, sum } of wanted) {
      const file = join(this.directory, `${sum}.deb`);
      const cached = cache?.directory.file(`${sum}.deb`);
      if (existsSync(file)) continue;
      if (cached && existsSync(cached)) await symlink(cached, file);
      else absent.push({ url, sum, file });
    }
    await fetchFiles(runner, this.parts.network, absent);
  }
}

function keyOf({ packages, recommends = true }: Install): string {
  return JSON.stringify([packages, recommends]);
}
