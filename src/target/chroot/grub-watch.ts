import { setTimeout as sleep } from "node:timers/promises";
import type { ImageFiles } from "../../files/files.js";

const POLL_MS = 50;

/** GRUB's tools need /proc, /dev and /sys, and a new kernel's hooks run them. */
export function hasGrub(files: ImageFiles): Promise<boolean> {
  return files.exists("/usr/sbin/grub-probe");
}

/**
 * Does `work`, and calls `prepare` as soon as that has installed GRUB. So a script can install and
 * use it in one go. A hook in dpkg-hooks.cfg holds dpkg back until /sys is there.
 */
export async function watchingForGrub<T>(
  files: ImageFiles,
  prepare: () => Promise<void>,
  work: () => Promise<T>,
): Promise<T> {
  if (await hasGrub(files)) return work();
  const ended = new AbortController();
  const watch = async (): Promise<void> => {
    while (!ended.signal.aborted) {
      // The script may be changing the very directories that are looked at.
      if (await hasGrub(files).catch(() => false)) return prepare();
      await sleep(POLL_MS, 0, ended).catch(() => undefined);
    }
  };
  const working = work().finally(() => ended.abort());
  const watching = watch();
  await Promise.allSettled([working, watching]);
  await watching;
  return working;
}
