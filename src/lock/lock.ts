import { existsSync } from "node:fs";
import { readFile, stat, writeFile } from "node:fs/promises";
import { resolve } from "node:path";
import { digestOf } from "../host/files/digest.js";
import { PendingFile } from "../host/files/pending-file.js";
import { BuildError, ifPresent, messageOf } from "../report/errors.js";
import { APT_HELPER } from "../network/host-settings.js";
import { changesBetween, describeChange, droppedIn, type LockChange } from "./changes.js";
import type { LockContents, PackageId } from "./contents.js";
import { formatLock } from "./format.js";
import type { LockMode } from "./mode.js";
import { checkFormat, parseLock } from "./parse.js";
import { Recording } from "./recording.js";
import { Renewal, type TodaysList } from "./renewal.js";
import { Replay } from "./replay.js";
import { LockStore, type StoreParts } from "./store.js";
import { Vendor } from "./vendor.js";

/** The options of a build that concern its lock. */
export interface LockSettings {
  /** The lock's file. If it exists, the build installs exactly what it lists; if not, it is written. */
  readonly lock?: string;
  /** Install today's packages, and write the lock anew. */
  readonly updateLock?: boolean;
  /** Install today's versions of these packages alone, and write the lock anew. */
  readonly updatePackage?: readonly string[];
  /** Mirrors or snapshot archives to ask for the lock's packages, before their own addresses. */
  readonly lockMirror?: readonly string[];
  /** A directory that keeps the lock's files. They are taken from it, and those it lacks are added. */
  readonly vendor?: string;
  /** Use no network: take the lock's files from `vendor` or the cache. */
  readonly offline?: boolean;
}

/** What a build did with its lock. */
export interface LockResult {
  /** The lock's absolute path. */
  readonly path: string;
  /** True if the build wrote the lock, and false if it obeyed it. */
  readonly written: boolean;
  /** The number of packages in the lock. */
  readonly packages: number;
  /** How the lock differs from the one that it replaced. Empty if there was none. */
  readonly changes: readonly LockChange[];
}

/** One build's lock. Nothing on the host changes before `commit`. */
export class Lock {
  readonly mode: LockMode;
  /** Set if the lock takes the place of the repositories. */
  readonly replay?: Replay;
  /** Set if the build writes the lock. */
  readonly recording?: Recording;
  /** Set, with both of those, if only some packages are updated. */
  readonly renewal?: Renewal;
  readonly store: LockStore;
  /** Stands for an obeyed lock in the cache's keys. */
  readonly digest?: string;
  /** The number of systems that have asked for a number. */
  private systems = 0;
  private pending?: PendingFile;
  private concluded?: LockContents;

  private constructor(
    private readonly parts: StoreParts,
    private readonly name: string,
    private readonly vendor: Vendor | undefined,
    private readonly earlier: LockContents | undefined,
    { updateLock, updatePackage = [], lockMirror }: LockSettings,
  ) {
    this.store = new LockStore(parts, vendor, lockMirror);
    if (earlier && !updateLock) {
      this.replay = new Replay(parts.host, this.store, name, earlier);
      this.digest = digestOf(formatLock(earlier));
      if (updatePackage.length > 0) this.renewal = new Renewal(updatePackage, earlier, name);
    }
    const obeyed = this.renewal ? undefined : this.replay;
    this.mode = obeyed ?? (this.recording = new Recording(parts.host, this.store));
  }

  /** Reads the lock, and reports whatever is wrong with it or with the vendor directory. */
  static async open(parts: StoreParts, name: string, settings: LockSettings): Promise<Lock> {
    const { host, network } = parts;
    if (!existsSync(APT_HELPER)) throw new BuildError("--lock needs apt on this host");
    const stats = await ifPresent(stat(name));
    if (stats && !stats.isFile()) throw new BuildError(`${name} is not a regular file`);
    const option = settings.offline
      ? "--offline"
      : settings.updatePackage?.length && "--update-package";
    if (!stats && option)
      throw new BuildError(`${option} needs a lock, and ${name} does not exist`, {
        hint: `build once without ${option}, which writes it`,
      });
    // Some editors put a byte order mark first.
    const text = stats && (await readFile(name, "utf8")).replace(/^\uFEFF/, "");
    if (text !== undefined) checkFormat(text, name);
    let earlier;
    try {
      earlier = text === undefined ? undefined : parseLock(text, name);
    } catch (error) {
      if (!settings.updateLock) throw error;
      host.warn(`cannot tell what changes: ${messageOf(error)}`);
    }
    const vendor =
      settings.vendor === undefined ? undefined : await Vendor.open(host, settings.vendor);
    const lock = new Lock(parts, name, vendor, earlier, settings);
    const { replay, store } = lock;
    if (replay) {
      network.answerFrom((address) => replay.repositories.text(address));
      await store.readVendor(replay.contents);
      if (settings.offline) await network.goOffline();
      if (settings.offline) await store.gather(replay.contents.packages);
    }
    if (lock.recording) {
      lock.pending = await PendingFile.claim(host, name);
      if (!lock.pending) throw new BuildError(`another build is writing ${name}`);
    }
    return lock;
  }

  nextNumber(): number {
    return ++this.systems;
  }

  /** Lets today's versions of the packages to update take the place of the lock's. */
  renewFrom(lists: readonly TodaysList[]): void {
    const { renewal, replay } = this;
    if (renewal) replay?.replace(renewal.amend(replay.contents, lists));
  }

  /** Checks or records the packages of the finished systems. */
  conclude(systems: readonly (readonly PackageId[])[]): Promise<void> {
    this.concluded = this.mode.conclude(systems);
    const { renewal, replay, earlier, concluded } = this;
    for (const line of (replay && renewal?.heldBack(replay.contents, concluded)) ?? [])
      this.parts.host.warn(line, "if it needs newer versions of other packages, name those too");
    for (const { name } of renewal && earlier ? droppedIn(concluded, earlier) : [])
      this.parts.host.warn(
        `the update has removed ${name} from the image`,
        `if a newer version goes with it, add --update-package ${name}`,
      );
    return this.writeDrafts(this.concluded);
  }

  /** Gives the vendor directory its new files, and then the lock its name. */
  async commit(): Promise<LockResult> {
    const { parts, name, earlier, concluded, pending } = this;
    await this.vendor?.commit();
    await pending?.commit();
    const changes = earlier && concluded ? changesBetween(earlier, concluded) : [];
    for (const change of changes) parts.host.info(`${name}: ${describeChange(change)}`);
    if (pending && earlier && changes.length === 0) parts.host.info(`${name}: no package changed`);
    const packages = concluded?.packages.length ?? 0;
    return { path: resolve(name), written: pending !== undefined, packages, changes };
  }

  /** Drops whatever was not committed. */
  async release(): Promise<void> {
    await this.pending?.release();
    await this.vendor?.release();
  }

  private async writeDrafts(contents: LockContents): Promise<void> {
    const { pending } = this;
    if (pending) {
      const text = formatLock(contents);
      // A lock that cannot be read must be found out now, and not in a year.
      parseLock(text, `the new ${this.name}`);
      await pending.create();
      await writeFile(pending.temporary, text);
    }
    await this.store.fillVendor(contents);
  }
}
