import { existsSync } from "node:fs";
import { mkdir, open, readdir, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { execa, type Options } from "execa";
import type { Host } from "../../host/host.js";
import type { Runner } from "../../host/process/runner.js";
import { BuildError } from "../../report/errors.js";
import type { ArchiveSource } from "../../network/archive.js";
import { APT_HELPER } from "../../network/host-settings.js";
import { fetchStandIns } from "./fetch.js";
import { StoredStandIns } from "./store.js";
import type { InstallParts } from "../installs/request.js";

export type SupplyParts = Pick<InstallParts, "host" | "network" | "cache">;

/** The stand-ins for one system, in memory on the host. */
export interface Supply {
  /** The directory to mount in the image. It may be mounted before the stand-ins are there. */
  readonly links: string;
  /** Resolves when they are there, or to false if they cannot be had. */
  readonly isReady: Promise<boolean>;
}

export interface SupplyOptions {
  readonly architecture: string;
  /** The mirror's Release file, if the build has fetched it. */
  readonly release?: string;
  readonly onFailure: (reason: string) => void;
}

/** Starts to get stand-ins, from the cache or the mirror. */
export async function supplyStandIns(
  parts: SupplyParts,
  source: ArchiveSource,
  { architecture, release, onFailure }: SupplyOptions,
): Promise<Supply> {
  const { host, network } = parts;
  const memory = await host.memoryDirectory();
  const [draft, top] = [join(memory, "draft"), join(memory, "top")];
  const scratch = join(memory, "scratch");
  for (const path of [draft, top, scratch]) await mkdir(path);

  const get = async (runner: Runner): Promise<void> => {
    const cache = await parts.cache();
    const stored = cache && (await StoredStandIns.of(runner, cache, source, architecture));
    if (!(await stored?.load(draft, release))) {
      if (network.offline) throw new BuildError("the build is offline, and the cache has none");
      if (!existsSync(APT_HELPER)) throw new BuildError("this host has no apt to fetch them with");
      await fetchStandIns({ runner, network }, source, architecture, { scratch, top: draft });
      await stored?.save(draft, join(scratch, "set.tar"), release);
    }
    // The dispatcher uses them as soon as "programs" is there, so that comes last.
    const others = (await readdir(draft)).filter((name) => name !== "programs");
    for (const name of [...others, "programs"]) await rename(join(draft, name), join(top, name));
  };
  const links = await linkTo(host, top);
  const isReady = host.optional(
    (runner) => get(runner).finally(() => rm(scratch, { recursive: true, force: true })),
    onFailure,
  );
  return { links, isReady };
}

/**
 * Returns a directory of /proc whose link 3 leads to `directory`. Such a link works from inside a
 * chroot, and find, tar and rsync do not follow it, so no script copies the stand-ins by accident.
 */
async function linkTo(host: Host, directory: string): Promise<string> {
  await using handle = await open(directory);
  // cat ends when its input does, so it cannot outlive the build.
  const stdio = ["pipe", "ignore", "ignore", handle.fd] as Options["stdio"];
  const holder = execa("cat", { stdio, detached: true, reject: false });
  host.defer("release the stand-ins", async () => {
    holder.stdin?.end();
    await holder;
  });
  return `/proc/${holder.pid ?? 0}/fd`;
}
