import { readFileSync } from "node:fs";
import { mkdir, rm, rmdir } from "node:fs/promises";
import { BuildError } from "../../report/errors.js";
import type { Runner } from "../process/runner.js";
import { shellQuote } from "../process/shell.js";

export interface MountEntry {
  readonly id: number;
  readonly parent: number;
  readonly path: string;
  readonly type: string;
  /** Its filesystem's major and minor numbers, which all bind mounts of it share. */
  readonly device: string;
}

export function isWithin(path: string, directory: string): boolean {
  return path === directory || path.startsWith(directory === "/" ? "/" : `${directory}/`);
}

/** The mounts at or below `directory`, parents before their children. */
export function mountsWithin(directory: string): MountEntry[] {
  const entries = readFileSync("/proc/self/mountinfo", "utf8")
    .split("\n")
    .map((line) => {
      const fields = line.split(" ");
      const path = unescapeOctal(fields[4] ?? "");
      return {
        id: Number(fields[0]),
        parent: Number(fields[1]),
        path,
        device: fields[2] ?? "",
        type: fields[fields.indexOf("-") + 1] ?? "",
      };
    })
    .filter(({ path }) => path && isWithin(path, directory));
  const byId = new Map(entries.map((entry) => [entry.id, entry]));
  const depth = ({ id, parent }: MountEntry): number => {
    const above = parent === id ? undefined : byId.get(parent);
    return above ? depth(above) + 1 : 0;
  };
  return entries.sort((a, b) => depth(a) - depth(b));
}

/** The uppermost mount on exactly this path. */
export function mountAt(path: string): MountEntry | undefined {
  return mountsWithin(path).findLast((entry) => entry.path === path);
}

/**
 * Detaches everything mounted at or below `directory`, except the mount with the id `keep`. A
 * script may have bound the host's /dev there, so unmounting must not propagate back.
 */
export async function detachWithin(
  runner: Runner,
  directory: string,
  keep?: number,
): Promise<void> {
  for (;;) {
    const others = mountsWithin(directory).filter(({ id }) => id !== keep);
    const [outermost] = others.toSorted((a, b) => a.path.length - b.path.length);
    if (!outermost) return;
    await detach(runner, outermost.path);
  }
}

/** Detaches the uppermost mount on `path` with all that is below it. */
export async function detach(runner: Runner, path: string): Promise<void> {
  const unlink = mountsWithin(path).length > 1 ? [["mount", "--make-rslave", path]] : [];
  await runner.runAll([...unlink, ["umount", "--lazy", "--no-canonicalize", path]], {
    uninterruptible: true,
  });
}

/**
 * A mount namespace that any process makes gets a copy of each of the host's mounts, and the copy
 * keeps the filesystem in use after ours is unmounted. Removing the mount point detaches all copies.
 */
export async function dropCopiesOfMount(directory: string): Promise<void> {
  await rmdir(directory).then(
    () => mkdir(directory),
    // A script has written below the mount, or has mounted something else there.
    () => undefined,
  );
}

/** Removes a directory, unless that could reach into another filesystem. */
export async function removeTree(directory: string): Promise<void> {
  const [mounted] = mountsWithin(directory);
  if (mounted)
    throw new BuildError(`${directory} was not removed: ${mounted.path} is still mounted`);
  await rm(directory, { recursive: true, force: true });
}

/** `command`, run where nothing is mounted at these paths. They stay mounted for everyone else. */
export function withoutMounts(paths: readonly string[], command: readonly string[]): string[] {
  const outermost = paths.filter(
    (path) => !paths.some((other) => other !== path && isWithin(path, other)),
  );
  const unmount = outermost.map(
    (path) => `while umount -lc ${shellQuote(path)} 2>/dev/null; do :; done; `,
  );
  return paths.length === 0
    ? [...command]
    : ["unshare", "--mount", "sh", "-c", `${unmount.join("")}exec "$@"`, "sh", ...command];
}

/** Decodes escapes such as `\040`, with which fstab and the kernel's mount table write blanks. */
export function unescapeOctal(text: string): string {
  return text.replace(/\\([0-7]{3})/g, (_, code: string) => String.fromCharCode(parseInt(code, 8)));
}

/** Of a system's mounts, the one that holds this path: the deepest, and of those the last. */
export function holderOf<T extends { readonly path?: string }>(
  mounts: readonly T[],
  path: string,
): T | undefined {
  return mounts
    .filter((mount) => mount.path !== undefined && isWithin(path, mount.path))
    .sort((a, b) => (a.path?.length ?? 0) - (b.path?.length ?? 0))
    .at(-1);
}
