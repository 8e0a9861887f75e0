import { realpathSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";

/** Files with their roles, such as "the spec". Those not given are passed over. */
export type NamedFiles = Readonly<Record<string, string | undefined>>;

/** The role of the file among `others` that writing to `path` would destroy. */
export function clobbered(path: string, others: NamedFiles): string | undefined {
  const target = identity(path);
  return Object.entries(others).find(
    ([, other]) => other !== undefined && identity(other) === target,
  )?.[0];
}

/** The same for every name and link of a file, whether or not it exists yet. */
function identity(path: string): string {
  try {
    const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
    return stats ? `${stats.dev}:${stats.ino}` : join(realpathSync(dirname(path)), basename(path));
  } catch {
    return resolve(path);
  }
}
