import { setTimeout as sleep } from "node:timers/promises";
import type { ImageFiles } from "../../files/files.js";
import { LOADERS } from "../../loaders/all.js";

const POLL_MS = 50;

/** The programs of boot loaders that a script may install and use in one go. */
export const AWAITED = LOADERS.flatMap(({ program, isAwaited }) => (isAwaited && program) || []);

/** Whether the system has a loader's program. It needs /proc, /dev and /sys, and a new kernel's hooks run it. */
export async function hasLoader(
  files: ImageFiles,
  programs = LOADERS.flatMap(({ program }) => program ?? []),
): Promise<boolean> {
  return (await Promise.all(programs.map((path) => files.exists(path)))).includes(true);
}

/**
 * Does `work`, and calls `prepare` as soon as that has installed one of the awaited programs. A hook
 * in dpkg-hooks.cfg holds dpkg back until /sys is there.
 */
export async function watchingForLoader<T>(
  files: ImageFiles,
  prepare: () => Promise<void>,
  work: () => Promise<T>,
): Promise<T> {
  if (await hasLoader(files, AWAITED)) return work();
  const ended = new AbortController();
  const watch = async (): Promise<void> => {
    while (!ended.signal.aborted) {
      // The script may be changing the very directories that are looked at.
      if (await hasLoader(files, AWAITED).catch(() => false)) return prepare();
      await sleep(POLL_MS, 0, ended).catch(() => undefined);
    }
  };
  const working = work().finally(() => ended.abort());
  const watching = watch();
  await Promise.allSettled([working, watching]);
  await watching;
  return working;
}
