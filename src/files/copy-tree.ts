import type { BigIntStats } from "node:fs";
import * as fs from "node:fs/promises";
import { dirname, join } from "node:path";
import { isWithin } from "../host/devices/mount-table.js";
import type { Host } from "../host/host.js";
import { BuildError, hasCode } from "../report/errors.js";
import { nameFromBytes, nameToBytes } from "../host/files/byte-names.js";
import { copyXattrs } from "./copy-xattrs.js";
import type { Attributes, ImageFiles } from "./files.js";

/** What `link` says between volumes, and on a filesystem that has no hard links or no more. */
const NO_LINK = ["EXDEV", "EPERM", "ENOTSUP", "ENOSYS", "EMLINK"];

/** How `Root.copyTree` copies. */
export interface TreeOptions {
  /** The owner of all that is copied. */
  readonly uid: number;
  /** The group of all that is copied. */
  readonly gid: number;
  /** Bits to clear from every mode. */
  readonly umask: number;
  /** The mode of the top directory and its parents, where they must be made. */
  readonly parentMode: number;
  /** Whether to copy ACLs. They name users and groups by the host's numbers. */
  readonly acls: boolean;
  /** Refuse to follow a link of the image that leads out of the top directory. */
  readonly confined?: boolean;
  /** Whether a path of the image, with no link in it, is on FAT, which holds no links or attributes. */
  readonly isOnFat: (path: string) => boolean;
  /** Runs before a regular file is written at this path of the image. */
  readonly beforeFile: (path: string) => Promise<void>;
}

/** One copy of a directory of the host into an image. */
export class TreeCopy {
  /** The original of each file and new directory, by the copy's path on the host. */
  private readonly originals = new Map<string, string>();
  /** The first copy of each file that has several names, by its volume and its original's inode. */
  private readonly firstCopies = new Map<string, { from: string; to: string }>();
  private top = "/";

  constructor(
    private readonly host: Host,
    private readonly files: ImageFiles,
    private readonly options: TreeOptions,
  ) {}

  async run(source: string, path: string): Promise<void> {
    const target = await this.files.realPath(path);
    this.top = target;
    await this.makeDirectory(target, this.options.parentMode);
    await this.copyEntries(await fs.realpath(source), target);
    // Attributes go last, since a change of owner or contents clears capabilities.
    const copies = [...this.originals].map(([to, from]) => ({ from, to }));
    await copyXattrs(this.host, copies, this.options.acls);
  }

  private async copyEntries(source: string, target: string): Promise<void> {
    const names = await fs.readdir(nameToBytes(source), "buffer");
    for (const name of names.map(nameFromBytes).sort()) {
      const [from, path] = [join(source, name), join(target, name)];
      const stats = await fs.lstat(nameToBytes(from), { bigint: true });
      // This may remove a link, which then leads nowhere.
      if (stats.isFile()) await this.options.beforeFile(path);
      if (this.options.confined && !stats.isSymbolicLink()) await this.confine(path);
      if (stats.isSymbolicLink()) await this.copySymlink(from, path);
      else if (stats.isFile()) await this.copyFile(from, path, stats);
      else if (stats.isDirectory()) {
        if (await this.makeDirectory(path, Number(stats.mode))) await this.remember(from, path);
        await this.copyEntries(from, path);
      } else
        throw new BuildError(`${from} is a special file, which cannot be copied`, { key: "src" });
    }
  }

  private async confine(path: string): Promise<void> {
    const real = await this.files.realPath(path);
    if (!isWithin(real, this.top))
      throw new BuildError(`${path} is a link to ${real}, which is outside ${this.top}`);
  }

  /** Returns whether it is new. One that is there stays as it is: copying into / must not change /etc. */
  private async makeDirectory(path: string, mode: number): Promise<boolean> {
    if ((await this.files.stat(path))?.isDirectory()) return false;
    await this.makeDirectory(dirname(path), this.options.parentMode);
    await this.files.mkdir(path, this.attributes(mode));
    return true;
  }

  private async copySymlink(from: string, path: string): Promise<void> {
    // The link may replace a file of this copy, and no attribute may be written through it.
    this.originals.delete(await this.files.locate(path, false));
    const target = nameFromBytes(await fs.readlink(nameToBytes(from), "buffer"));
    await this.files.symlink(target, path, this.options);
  }

  private async copyFile(from: string, path: string, stats: BigIntStats): Promise<void> {
    await (stats.nlink > 1
      ? this.linkOrCopy(from, path, stats)
      : this.files.copyIn(from, path, this.attributes(Number(stats.mode))));
    await this.remember(from, path);
  }

  private async linkOrCopy(from: string, path: string, stats: BigIntStats): Promise<void> {
    // An empty file comes first, so that a link meets the same checks as a copy, and gets its parents.
    const attributes = this.attributes(Number(stats.mode));
    await this.files.write(path, "", attributes);
    const to = await this.files.locate(path);
    this.originals.delete(to);
    const { dev: volume } = await fs.lstat(nameToBytes(dirname(to)));
    const identity = `${volume} ${stats.dev} ${stats.ino}`;
    const first = this.firstCopies.get(identity);
    // Two paths can lead to one place, as /bin and /usr/bin do, so the first copy may be gone.
    const isIntact = first && this.originals.get(first.to) === first.from;
    if (isIntact && (await replaceWithLink(first.to, to))) return;
    await this.files.copyIn(from, path, attributes);
    this.firstCopies.set(identity, { from, to });
  }

  private async remember(from: string, path: string): Promise<void> {
    const to = await this.files.locate(path);
    const realPath = to.slice(this.files.directory.length);
    if (!this.options.isOnFat(realPath)) this.originals.set(to, from);
  }

  private attributes(mode: number): Attributes {
    const { uid, gid, umask } = this.options;
    return { mode: mode & 0o7777 & ~umask, uid, gid };
  }
}

/** Returns false, and leaves nothing at `name`, if the filesystem cannot make the link. */
async function replaceWithLink(existing: string, name: string): Promise<boolean> {
  await fs.unlink(nameToBytes(name));
  try {
    await fs.link(nameToBytes(existing), nameToBytes(name));
    return true;
  } catch (error) {
    if (hasCode(error, ...NO_LINK)) return false;
    throw error;
  }
}
