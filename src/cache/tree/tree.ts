import { readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Host } from "../../host/host.js";
import { isWithin, mountsWithin, withoutMounts } from "../../host/devices/mount-table.js";
import type { RunOptions, RunResult } from "../../host/process/runner.js";
import { FIND_FORMAT, parseListing, Stamped, type FileStatus, type Listing } from "./listing.js";
import { watch, type StopWatch } from "./watch.js";

/** Some filesystems keep times no finer than this. */
const COARSEST_MS = 2000;

/** A mounted volume of the build. */
export interface MountedVolume {
  readonly directory: string;
  readonly type: string;
  readonly encrypted: boolean;
  /** The mount options that decide how its files are stored. */
  readonly options?: readonly string[];
  label?(): Promise<string | undefined>;
}

export interface Volumes {
  mounted(): readonly MountedVolume[];
  /** The UUIDs of the build's volumes and partitions, which are new in each build. */
  identifiers(): Promise<string[]>;
}

export interface TreeVolume extends MountedVolume {
  /** Where the volume is in the tree. */
  readonly path: string;
  /** What the kernel has mounted there. For a staged volume, that is tmpfs or overlay. */
  readonly mountedType: string;
}

/** The files on the volumes at and below a directory, without /proc and the like. */
export class Tree {
  /** For each inode on a tmpfs, how many scans have found that it was open for writing. */
  private readonly writeCounts = new Map<string, number>();
  private stopWriteWatch?: StopWatch;
  private lastListing: Listing = new Map();

  constructor(
    readonly host: Host,
    readonly directory: string,
    readonly volumes: Volumes,
  ) {}

  mountedVolumes(): TreeVolume[] {
    const types = new Map(mountsWithin(this.directory).map(({ path, type }) => [path, type]));
    return this.volumes.mounted().flatMap((volume) => {
      const mountedType = types.get(volume.directory);
      return mountedType ? { ...volume, mountedType, path: this.inside(volume.directory) } : [];
    });
  }

  /** The paths at which something other than a volume is mounted. */
  foreignMounts(): string[] {
    const volumes = this.volumes.mounted().map(({ directory }) => directory);
    const paths = mountsWithin(this.directory).map(({ path }) => path);
    return [...new Set(paths)]
      .filter((path) => !volumes.includes(path))
      .map((path) => this.inside(path))
      .sort();
  }

  /** Wraps a command so that it sees the volumes, and nothing that is mounted on them. */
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

  /** Like `runOn`, and returns the output with one character for each byte, as paths have. */
  async readOn(
    paths: readonly string[],
    command: readonly string[],
    options: RunOptions = {},
  ): Promise<string> {
    const file = this.host.scratchPath("output");
    try {
      await this.runOn(paths, ["sh", "-c", 'exec "$@" >"$0"', file, ...command], options);
      return await readFile(file, "latin1");
    } finally {
      await rm(file, { force: true });
    }
  }

  /** Writes the volumes' changes to their devices. Staged volumes have none. */
  async flush(): Promise<void> {
    const live = this.mountedVolumes().filter(({ type, mountedType }) => type === mountedType);
    if (live.length === 0) return;
    const directories = live.map(({ directory }) => directory);
    await this.host.run(["sync", "--file-system", ...directories], { label: "writing the files" });
  }

  /** Lists every file. */
  async list(): Promise<Map<string, FileStatus>> {
    const find = ["find", ".", "-printf", FIND_FORMAT];
    const text = await this.readOn([], find, { label: "listing the files" });
    const listing = parseListing(text);
    for (const { path } of this.mountedVolumes()) listing.delete(join(path, "lost+found"));
    return listing;
  }

  /** Like `list`, but two scans are sure to differ at each file that was changed in between. */
  async scan(): Promise<Listing> {
    const [listing, written] = await Promise.all([this.list(), this.endWriteWatch()]);
    let latestCoarse = 0;
    for (const { type, stamp } of listing.values())
      if (stamp.endsWith("00000000") && type !== "d")
        latestCoarse = Math.max(latestCoarse, Number(stamp.split(" ").at(-1)) * 1000);
    // A second change within one tick of the clock would go unseen.
    await sleep(Math.min(Math.max(latestCoarse + COARSEST_MS - Date.now(), 0), COARSEST_MS));
    this.stampWrites(listing, written);
    this.lastListing = listing;
    return listing;
  }

  /**
   * On a tmpfs, a write through mmap can leave a file's times alone. Called after a scan, and before
   * any program runs in the tree, this lets the next scan see such a write.
   */
  async watchWrites(): Promise<void> {
    const listing = this.lastListing;
    if (this.stopWriteWatch) return;
    const inMemory = this.mountedVolumes().filter(({ mountedType }) => mountedType === "tmpfs");
    if (inMemory.length === 0) return;
    const covered = this.foreignMounts();
    const directories = [...listing.keys()].filter(
      (path) =>
        listing.get(path)?.type === "d" &&
        inMemory.some((volume) => isWithin(path, volume.path)) &&
        !covered.some((mount) => isWithin(path, mount)),
    );
    this.stopWriteWatch = await watch(this.host, this.directory, "writes", directories);
  }

  /** Returns the files that were open for writing since `watchWrites`. */
  async endWriteWatch(): Promise<string[]> {
    // A watch that failed is kept, so that every later scan fails too.
    const written = (await this.stopWriteWatch?.()) ?? [];
    this.stopWriteWatch = undefined;
    return written;
  }

  private stampWrites(listing: Map<string, FileStatus>, written: readonly string[]): void {
    const { writeCounts } = this;
    for (const inode of written.flatMap((path) => listing.get(path)?.inode ?? []))
      writeCounts.set(inode, (writeCounts.get(inode) ?? 0) + 1);
    if (writeCounts.size === 0) return;
    for (const [path, status] of listing) {
      const count = writeCounts.get(status.inode);
      if (count) listing.set(path, new Stamped(`${status.stamp} ${count}`));
    }
  }

  private inside(path: string): string {
    return path.slice(this.directory.length) || "/";
  }
}
