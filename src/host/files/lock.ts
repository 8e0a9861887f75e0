import { constants } from "node:fs";
import { lstat, open, type FileHandle } from "node:fs/promises";
import { ifPresent } from "../../report/errors.js";
import { CommandError, type Runner } from "../process/runner.js";

/** The exit status that flock is told to give if another process holds the lock. */
export const LOCK_HELD = 75;

/** Locks an open file for as long as it stays open. The kernel releases it even after SIGKILL. */
export async function tryLock(runner: Runner, file: FileHandle, waitSeconds = 0): Promise<boolean> {
  const command = [
    "flock",
    "--timeout",
    String(waitSeconds),
    "--conflict-exit-code",
    String(LOCK_HELD),
    "3",
  ];
  try {
    // If flock were interrupted, it would leave a lock file that nobody removes.
    await runner.run(command, { files: [file.fd], uninterruptible: true });
    return true;
  } catch (error) {
    if (error instanceof CommandError && error.status === LOCK_HELD) return false;
    throw error;
  }
}

/** Opens and locks the file at `path`, making it if need be. Undefined if another process has it. */
export async function lockPath(
  runner: Runner,
  path: string,
  waitSeconds = 0,
): Promise<FileHandle | undefined> {
  for (;;) {
    const file = await open(
      path,
      constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW,
      0o600,
    );
    let kept = false;
    try {
      if (!(await tryLock(runner, file, waitSeconds))) return undefined;
      // The last holder may have removed the file while we waited.
      kept = (await ifPresent(lstat(path)))?.ino === (await file.stat()).ino;
      if (kept) return file;
    } finally {
      if (!kept) await file.close();
    }
  }
}
