import {
  chmod,
  lchown,
  open,
  readlink,
  realpath,
  rename,
  rm,
  stat,
  type FileHandle,
} from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { BuildError, hasCode, ifPresent } from "../../report/errors.js";
import type { Host } from "../host.js";
import { lockPath } from "./lock.js";

/**
 * How long to wait for the lock, which a build that was just killed may hold while it cleans up.
 */
const WAIT_SECONDS = 2;

/** A file that is written under another name, and appears whole or not at all. */
export class PendingFile {
  /** Where to write it. */
  readonly temporary: string;
  /** Where to write a converted copy of `temporary`, which then replaces it. */
  readonly spare: string;
  private released = false;

  private constructor(
    private readonly host: Host,
    /** Where it will appear, with symbolic links followed. */
    readonly path: string,
    private readonly lock: FileHandle,
    /** Whether an earlier writer was killed, and may have left things behind. */
    readonly recovering: boolean,
  ) {
    this.temporary = sidecar(path, "partial");
    this.spare = sidecar(path, "spare");
  }

  /** Locks the file `name` for writing. Returns undefined if another process is writing it. */
  static async claim(host: Host, name: string): Promise<PendingFile | undefined> {
    const path = await realTarget(name);
    const existing = await ifPresent(stat(path));
    if (existing && !existing.isFile()) throw new BuildError(`${name} is not a regular file`);
    const lock = await lockPath(host, sidecar(path, "lock"), WAIT_SECONDS).catch(
      (error: unknown) => {
        if (!hasCode(error, "EACCES", "EROFS")) throw error;
        throw new BuildError(`cannot write in ${dirname(path)}`, { cause: error });
      },
    );
    if (!lock) return undefined;
    const recovering = (await lock.stat()).size > 0;
    await lock.write("vmdb2-ts is writing the file beside this one.\n", 0);
    return new PendingFile(host, path, lock, recovering);
  }

  /** Starts the temporary file afresh. Only its owner can read it until it is whole. */
  async create(path = this.temporary): Promise<void> {
    for (const old of [path, this.spare]) await rm(old, { force: true });
    await (await open(path, "wx", 0o600)).close();
  }

  async flush(): Promise<void> {
    const file = await open(this.temporary);
    await file.sync().finally(() => file.close());
  }

  /** Flushes the file to disk and gives it its name, or `path` instead. */
  async commit(path = this.path): Promise<void> {
    await this.flush();
    const earlier = await ifPresent(stat(path));
    const mode = earlier?.size ? earlier.mode & 0o777 : 0o666 & ~this.host.umask;
    await unlessUnsupported(chmod(this.temporary, mode));
    await giveToCaller(this.temporary);
    await rename(this.temporary, path);
    await this.release();
  }

  /** Drops the temporary file, if it was not committed, and the lock. */
  async release(): Promise<void> {
    if (this.released) return;
    this.released = true;
    for (const path of [this.temporary, this.spare, sidecar(this.path, "lock")])
      await rm(path, { force: true });
    await this.lock.close();
  }
}

/** The name of a hidden file that belongs to `path`. */
export function sidecar(path: string, role: string): string {
  return join(dirname(path), `.${basename(path)}.vmdb2-ts-${role}`);
}

/** The file that writing to `name` would reach, whether or not it exists yet. */
export async function realTarget(name: string): Promise<string> {
  const existing = await ifPresent(realpath(name));
  if (existing) return existing;
  const directory = await ifPresent(realpath(dirname(name)));
  if (!directory) throw new BuildError(`the directory ${dirname(name)} does not exist`);
  const link = await ifPresent(readlink(name));
  return link ? realTarget(resolve(directory, link)) : join(directory, basename(name));
}

/** Under sudo, makes the user who ran sudo the owner of a file. */
export async function giveToCaller(path: string): Promise<void> {
  const { SUDO_UID, SUDO_GID } = process.env;
  if (process.getuid?.() !== 0 || !SUDO_UID || !SUDO_GID) return;
  await unlessUnsupported(lchown(path, Number(SUDO_UID), Number(SUDO_GID)));
}

/** Ignores a failure to set an owner or a mode, which shared folders and FAT do not have. */
async function unlessUnsupported(change: Promise<void>): Promise<void> {
  await change.catch((error: unknown) => {
    if (!hasCode(error, "EPERM", "EINVAL", "ENOTSUP", "ENOSYS")) throw error;
  });
}
