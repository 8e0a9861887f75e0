import { readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Host } from "../host/host.js";
import { mountsWithin, withoutMounts } from "../host/mount-table.js";
import type { RunOptions, RunResult } from "../host/runner.js";

/** Some filesystems keep times no finer than this. */
const COARSEST_MS = 2000;

/** A mounted volume of the build. */
export interface Site {
  readonly directory: string;
  readonly type: string;
  readonly encrypted: boolean;
}

export interface Volumes {
  sites(): readonly Site[];
  /** The UUIDs of the build's volumes and partitions, which are new in each build. */
  identifiers(): Promise<string[]>;
}

/**
 * For each path, "type mode uid gid", a tab, and what changes with any change to the file. A path
 * starts with a slash, and has one character for each byte, since names need not be UTF-8.
 */
export type Listing = ReadonlyMap<string, string>;

export function metadataOf(listed = ""): string {
  return listed.slice(0, listed.indexOf("\t"));
}

export function compare(before: Listing, after: Listing): { changed: string[]; removed: string[] } {
  return {
    changed: [...after.keys()].filter((path) => after.get(path) !== before.get(path)).sort(),
    removed: [...before.keys()].filter((path) => !after.has(path)).sort(),
  };
}

/** The files on the volumes at and below a directory, without /proc and the like. */
export class Tree {
  constructor(
    readonly host: Host,
    readonly directory: string,
    readonly volumes: Volumes,
  ) {}

  /** Its volumes, each with its path in the tree. */
  sites(): (Site & { readonly path: string })[] {
    const points = new Set(mountsWithin(this.directory).map(({ path }) => path));
    return this.volumes
      .sites()
      .filter(({ directory }) => points.has(directory))
      .map((site) => ({ ...site, path: this.inside(site.directory) }));
  }

  /** The paths at which something other than a volume is mounted. */
  foreignMounts(): string[] {
    const volumes = this.volumes.sites().map(({ directory }) => directory);
    const paths = mountsWithin(this.directory).map(({ path }) => path);
    return [...new Set(paths)]
      .filter((path) => !volumes.includes(path))
      .map((path) => this.inside(path))
      .sort();
  }

  /** `command`, as it must be run to see the volumes and nothing that is mounted on them. */
  bare(command: readonly string[]): string[] {
    return withoutMounts(
      this.foreignMounts().map((path) => this.directory + path),
      command,
    );
  }

  onHost(path: string): Buffer {
    return Buffer.concat([Buffer.from(this.directory), Buffer.from(path, "latin1")]);
  }

  run(command: readonly string[], options: RunOptions = {}): Promise<RunResult> {
    return this.host.run(this.bare(command), { cwd: this.directory, ...options });
  }

  /** Runs a command that reads names, each ended by NUL, from its standard input. */
  runOn(
    paths: readonly string[],
    command: readonly string[],
    options: RunOptions = {},
  ): Promise<RunResult> {
    return this.run(command, {
      ...options,
      input: Buffer.from(paths.map((path) => `.${path}\0`).join(""), "latin1"),
    });
  }

  async scan(): Promise<Listing> {
    const file = this.host.scratchPath("listing");
    await this.run([
      "find",
      ".",
      "!",
      "-type",
      "s",
      "-fprintf",
      file,
      String.raw`%y %m %U %G\t%i %s %T@ %C@\0%P\0`,
    ]);
    const text = await readFile(file, "latin1");
    await rm(file);
    const listing = new Map<string, string>();
    const lostAndFound = new Set(this.sites().map(({ path }) => join(path, "lost+found")));
    let latestCoarse = 0;
    for (const [, listed = "", path = ""] of text.matchAll(/([^\0]*)\0([^\0]*)\0/g)) {
      if (!lostAndFound.has(`/${path}`)) listing.set(`/${path}`, listed);
      if (listed.endsWith("00000000") && !listed.startsWith("d"))
        latestCoarse = Math.max(latestCoarse, Number(listed.split(" ").at(-1)) * 1000);
    }
    // A second change within one tick of the clock would go unseen.
    await sleep(Math.min(Math.max(latestCoarse + COARSEST_MS - Date.now(), 0), COARSEST_MS));
    return listing;
  }

  private inside(path: string): string {
    return path.slice(this.directory.length) || "/";
  }
}
