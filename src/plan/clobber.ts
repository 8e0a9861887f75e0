import { realpathSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";

/** Paths, keyed by what messages call them, such as "the spec". Undefined ones are ignored. */
export type NamedFiles = Readonly<Record<string, string | undefined>>;

/** If writing to `path` would overwrite one of `others`, returns what that one is called. */
export function clobbered(path: string, others: NamedFiles): string | undefined {
  const target = identity(path);
  return Object.entries(others).find(
    ([, other]) => other !== undefined && identity(other) === target,
  )?.[0];
}

/** A key that is equal for all paths and links to one file, whether or not it exists yet. */
function identity(path: string): string {
  try {
    const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
    return stats ? `${stats.dev}:${stats.ino}` : join(realpathSync(dirname(path)), basename(path));
  } catch {
    return resolve(path);
  }
}
