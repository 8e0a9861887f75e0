import { lstat, readdir, readlink } from "node:fs/promises";
import { join, relative } from "node:path";
import { isWithin, mountsWithin } from "../../host/devices/mount-table.js";
import { BuildError, hasCode } from "../../report/errors.js";
import type { Mount } from "../volume.js";
import type { Journal } from "./journal.js";
import { foldName } from "./names.js";
import type { Source } from "./node.js";

const MOST_LINKS = 40;
const SECOND = 1_000_000_000n;

export function linkError(shownPath: string, fault: string): BuildError {
  return new BuildError(`${shownPath} is a link, which FAT cannot hold, and ${fault}`, {
    hint: "make a copy in place of the link",
  });
}

/** Follows links as a process inside the image would, so that none leads to a file of the host. */
export class LinkResolver {
  private readonly root: string;

  constructor(
    private readonly mount: Mount,
    /** The stage: the directory that holds the files meanwhile. */
    private readonly stage: string,
  ) {
    this.root = (mount.root ?? mount).directory;
  }

  /** What the link at `path` on the host leads to. Undefined if that is not in the image. */
  async follow(path: string): Promise<Source | undefined> {
    const names = this.inImage(path).split("/");
    let place = "/";
    let links = 0;
    for (let name = names.shift(); name !== undefined; name = names.shift()) {
      const next = join(place, await this.spelling(place, name));
      const found = await this.look(next);
      if (!found) return undefined;
      if (!found.stats.isSymbolicLink()) {
        place = next;
        continue;
      }
      if (++links > MOST_LINKS) return undefined;
      const target = await readlink(found.path);
      // A script on the host may have named the target through $ROOT.
      const inside = isWithin(target, this.root) ? target.slice(this.root.length) : target;
      if (target.startsWith("/")) place = "/";
      names.unshift(...inside.split("/"));
    }
    return this.look(place);
  }

  /** Whether `path` on the host is on this volume or one above it, and not in /proc or the like. */
  isOnVolume(path: string): boolean {
    if (isWithin(path, this.stage)) return true;
    const mounts = mountsWithin(this.root).filter((mount) => isWithin(path, mount.path));
    return mounts.length > 0 && mounts.every(({ path }) => isWithin(this.mount.directory, path));
  }

  /** The path in the image of a path on the host. */
  inImage(path: string): string {
    return isWithin(path, this.stage)
      ? join(this.top(), relative(this.stage, path))
      : join("/", relative(this.root, path));
  }

  private top(): string {
    return join("/", relative(this.root, this.mount.directory));
  }

  private async look(place: string): Promise<Source | undefined> {
    const path = isWithin(place, this.top())
      ? join(this.stage, relative(this.top(), place))
      : join(this.root, relative("/", place));
    if (!this.isOnVolume(path)) return undefined;
    try {
      return { path, stats: await lstat(path, { bigint: true }) };
    } catch (error) {
      if (hasCode(error, "ENOENT", "ENOTDIR")) return undefined;
      throw error;
    }
  }

  /** On FAT, a name also finds a file whose name has another case. */
  private async spelling(place: string, name: string): Promise<string> {
    const directory = isWithin(place, this.top()) ? await this.look(place) : undefined;
    if (!directory?.stats.isDirectory() || foldName(name) === "") return name;
    const names = await readdir(directory.path);
    if (names.includes(name)) return name;
    return names.find((other) => foldName(other) === foldName(name)) ?? name;
  }
}

/** Whether `target` changed after the symbolic link was made, so that a copy made then would differ. */
export function changedSince(link: Source, target: Source, journal: Journal): boolean {
  // A link from a tarball or the cache got its time afterwards, in no useful order.
  const isRestored = link.stats.ctimeNs - link.stats.mtimeNs > SECOND / 50n;
  if (isRestored) return target.stats.mtimeNs / SECOND > link.stats.mtimeNs / SECOND;
  // `cp -p` moves only the change time, but so does a new hard link, which changes no contents.
  const { nlink, mtimeNs, ctimeNs } = target.stats;
  return (
    (nlink > 1n ? mtimeNs : ctimeNs) > link.stats.ctimeNs ||
    journal.madeAfter(target.path, link.path) ||
    journal.changedAfter(target.path, link.path)
  );
}

/** Whether a file with these hard links was written after the last of them was made. */
export function writtenSinceLinked(names: readonly Source[], journal: Journal): boolean {
  return names.some(
    ({ path, stats }) =>
      // A write sets both times, which chmod and the like do not.
      stats.mtimeNs === stats.ctimeNs &&
      names.every((other) => journal.changedAfter(path, other.path)),
  );
}
