import { lstat, mkdtemp, open, readdir, realpath, type FileHandle } from "node:fs/promises";
import { basename, join } from "node:path";
import { ifPresent } from "../report/errors.js";
import type { Listener } from "../report/events.js";
import { forgetEmulators } from "./emulator.js";
import { tryLock } from "./lock.js";
import { detachWithin, removeTree } from "./mount-table.js";
import { Runner } from "./runner.js";
import { endStrays } from "./strays.js";

const PREFIX = "vmdb2-ts.work-";

export interface WorkDirectory {
  readonly path: string;
  remove(): Promise<void>;
}

/** Not /tmp, which is often held in memory: a staged build keeps whole filesystems here. */
export function temporaryRoot(): Promise<string> {
  return realpath(process.env.TMPDIR || "/var/tmp");
}

/** Makes a build's private directory. It stays locked, which tells others that the build lives. */
export async function createWorkDirectory(runner: Runner): Promise<WorkDirectory> {
  const root = await temporaryRoot();
  for (;;) {
    const path = await mkdtemp(join(root, PREFIX));
    // Until it is locked, another build may take it for abandoned.
    const lock = await claim(runner, path);
    if (!lock) continue;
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

/** Clears away what killed builds of this user left. */
export async function sweepWorkDirectories(emit: Listener): Promise<void> {
  const runner = new Runner();
  const root = await temporaryRoot();
  let swept = 0;
  for (const name of (await readdir(root)).filter((entry) => entry.startsWith(PREFIX))) {
    const path = join(root, name);
    const stats = await ifPresent(lstat(path));
    if (!stats?.isDirectory() || stats.uid !== process.getuid?.()) continue;
    const lock = await claim(runner, path);
    if (!lock) continue;
    try {
      if ((await readdir(path)).length > 0) swept++;
      await endStrays(path, false);
      await forgetEmulators(basename(path));
      await detachWithin(runner, path);
      await removeTree(path);
    } finally {
      await lock.close();
    }
  }
  if (swept > 0) emit({ type: "info", message: "cleared up after a build that was killed" });
}

async function claim(runner: Runner, path: string): Promise<FileHandle | undefined> {
  const directory = await ifPresent(open(path));
  if (directory && (await tryLock(runner, directory)) && (await ifPresent(lstat(path))))
    return directory;
  await directory?.close();
  return undefined;
}
