import { chmod, lstat, mkdtemp, open, readdir, realpath, type FileHandle } from "node:fs/promises";
import { basename, join } from "node:path";
import { ifPresent } from "../report/errors.js";
import type { Listener } from "../report/events.js";
import { forgetEmulators } from "./emulation/registry.js";
import { tryLock } from "./files/lock.js";
import { detachWithin, removeTree } from "./devices/mount-table.js";
import { Runner } from "./process/runner.js";
import { endStrays } from "./strays.js";

const PREFIX = "vmdb2-ts.work-";

export interface WorkDirectory {
  readonly path: string;
  remove(): Promise<void>;
}

/**
 * The directory that holds work directories. The default is not /tmp, which is often in memory,
 * since a staged build keeps whole filesystems here.
 */
export function temporaryRoot(): Promise<string> {
  return realpath(process.env.TMPDIR || "/var/tmp");
}

/**
 * Makes a build's private directory. It stays locked, so that other builds know that it is in use.
 */
export async function createWorkDirectory(runner: Runner): Promise<WorkDirectory> {
  const root = await temporaryRoot();
  for (;;) {
    const path = await mkdtemp(join(root, PREFIX));
    // Until it is locked, another build may take it for abandoned.
    const lock = await claimDirectory(runner, path);
    if (!lock) continue;
    await stopInheritance(runner, path);
    return {
      path,
      async remove() {
        try {
          await detachWithin(runner, path);
          await removeTree(path);
        } finally {
          await lock.close();
        }
      },
    };
  }
}

/**
 * Takes the set-group-id bit and the default ACL off a new, private directory. Staged files would
 * inherit them, and take them into the image. Unlike setfacl, tar is on every host.
 */
export async function stopInheritance(runner: Runner, directory: string): Promise<void> {
  await runner.run(["sh", "-c", "tar -cf - --no-recursion . | tar -xpf - --acls"], {
    cwd: directory,
    mayFail: true,
    uninterruptible: true,
  });
  await chmod(directory, 0o700);
}

/**
 * Removes the work directories, mounts and processes that this user's killed builds left behind.
 */
export async function sweepWorkDirectories(emit: Listener): Promise<void> {
  const runner = new Runner();
  const root = await temporaryRoot();
  let swept = 0;
  for (const name of (await readdir(root)).filter((entry) => entry.startsWith(PREFIX))) {
    const path = join(root, name);
    const stats = await ifPresent(lstat(path));
    if (!stats?.isDirectory() || stats.uid !== process.getuid?.()) continue;
    const lock = await claimDirectory(runner, path);
    if (!lock) continue;
    try {
      if ((await readdir(path)).length > 0) swept++;
      await endStrays(path);
      await forgetEmulators(basename(path));
      await detachWithin(runner, path);
      await removeTree(path);
    } finally {
      await lock.close();
    }
  }
  if (swept > 0) emit({ type: "info", message: "cleared up after a build that was killed" });
}

/** Opens and locks a directory. Undefined if another build has locked or removed it. */
export async function claimDirectory(
  runner: Runner,
  path: string,
): Promise<FileHandle | undefined> {
  const directory = await ifPresent(open(path));
  if (directory && (await tryLock(runner, directory)) && (await ifPresent(lstat(path))))
    return directory;
  await directory?.close();
  return undefined;
}
