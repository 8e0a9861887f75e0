import { constants, existsSync } from "node:fs";
import {
  chmod,
  copyFile,
  mkdtemp,
  open,
  readdir,
  readFile,
  rename,
  rm,
  stat,
  type FileHandle,
} from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { digestFile } from "../host/files/digest.js";
import { giveToCaller } from "../host/files/pending-file.js";
import { claimDirectory } from "../host/work-directory.js";
import type { Host } from "../host/host.js";
import { BuildError, ifPresent } from "../report/errors.js";
import type { LockedPackage } from "./contents.js";

/** The file that says which format the directory has. */
export const VENDOR_MARK = "vmdb2-ts-vendor";
export const VENDOR_FORMAT = "Format: 1\n";
const DRAFT = ".vendor.vmdb2-ts-";

/** Two repositories may have different files for one version, so the name has part of the hash. */
export function packageName({ name, version, architecture, file }: LockedPackage): string {
  const parts = [name, version.replace(/^\d+:/, ""), architecture, file?.sha256.slice(0, 12)];
  return `${parts.join("_").replace(/[^\w.+~-]/g, "-")}.deb`;
}

export function downloadName(sha256: string): string {
  return `${sha256}.download`;
}

/** The directory of --vendor. Files are only ever added, so several locks can share it. */
export class Vendor {
  /** Holds the new files until the build has succeeded. */
  private draft?: string;
  /** Tells other builds that the draft is in use. */
  private claim?: FileHandle;
  private readonly added = new Set<string>();

  private constructor(
    private readonly host: Host,
    readonly path: string,
  ) {}

  static async open(host: Host, path: string): Promise<Vendor> {
    const stats = await ifPresent(stat(path));
    if (stats && !stats.isDirectory()) throw new BuildError(`${path} is not a directory`);
    if (!existsSync(dirname(resolve(path))))
      throw new BuildError(`the directory ${dirname(path)} does not exist`);
    const mark = join(path, VENDOR_MARK);
    const format = (await ifPresent(readFile(mark, "utf8"))) ?? VENDOR_FORMAT;
    if (format.trim() !== VENDOR_FORMAT.trim())
      throw new BuildError(`${mark}:1: this vmdb2-ts reads only "${VENDOR_FORMAT.trim()}"`, {
        hint: "use a newer vmdb2-ts",
      });
    for (const parent of [path, dirname(resolve(path))]) await sweepDrafts(host, parent);
    return new Vendor(host, path);
  }

  /** Whether the directory has this file, and whether it has the right bytes. */
  async check(name: string, sha256: string): Promise<"absent" | "sound" | "changed"> {
    const path = join(this.path, name);
    const stats = await ifPresent(stat(path));
    if (!stats) return "absent";
    const isSound = stats.isFile() && (await digestFile(path, this.host.signal)) === sha256;
    return isSound ? "sound" : "changed";
  }

  /** Copies a file to where `commit` can rename it into the directory. */
  async add(name: string, source: string): Promise<void> {
    const parent = existsSync(this.path) ? this.path : dirname(resolve(this.path));
    // Until it is claimed, another build may take it for abandoned.
    while (!this.draft || !this.claim) {
      this.draft = await mkdtemp(join(parent, DRAFT));
      this.claim = await claimDirectory(this.host, this.draft);
    }
    const copy = join(this.draft, name);
    await copyFile(source, copy, constants.COPYFILE_FICLONE);
    const file = await open(copy);
    await file.sync().finally(() => file.close());
    await this.handOver(copy, 0o666);
    this.added.add(name);
  }

  async commit(): Promise<void> {
    const { draft } = this;
    if (!draft) return;
    if (existsSync(this.path))
      for (const name of this.added) await rename(join(draft, name), join(this.path, name));
    else {
      await this.handOver(draft, 0o777);
      await rename(draft, this.path);
    }
  }

  /** Drops whatever was not committed. */
  async release(): Promise<void> {
    if (this.draft) await rm(this.draft, { recursive: true, force: true });
    await this.claim?.close();
  }

  private async handOver(path: string, mode: number): Promise<void> {
    // Shared folders and FAT have no modes.
    await chmod(path, mode & ~this.host.umask).catch(() => undefined);
    await giveToCaller(path);
  }
}

/** Removes the drafts of builds that were killed. Those of another user may have to stay. */
async function sweepDrafts(host: Host, parent: string): Promise<void> {
  const names = await readdir(parent).catch(() => []);
  for (const draft of names.filter((name) => name.startsWith(DRAFT))) {
    const claim = await claimDirectory(host, join(parent, draft)).catch(() => undefined);
    if (claim) await rm(join(parent, draft), { recursive: true }).catch(() => undefined);
    await claim?.close();
  }
}
