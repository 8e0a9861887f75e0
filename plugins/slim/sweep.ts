import { basename, dirname } from "node:path";
import type { ImageFiles } from "vmdb2-ts";
import { DOC, LEGAL, LOCALE, MAN, OTHER_DOCUMENTATION, translationsFor } from "./rules.js";

// Each function returns the bytes that it freed.

export async function dropDocumentation(files: ImageFiles): Promise<number> {
  // A package's directory, or its copyright file, may be a link to another's.
  const linked = new Set<string>();
  for (const name of await files.list(DOC))
    linked.add(await files.realPath(`${DOC}/${name}/copyright`));
  const isLegal = (path: string): boolean =>
    linked.has(path) || LEGAL.some((name) => basename(path).startsWith(name));

  let bytes = await sweep(
    files,
    DOC,
    (path, isLink) => isLegal(path) || (isLink && dirname(path) === DOC),
  );
  bytes += await sweep(files, MAN, () => false, { keepDirectories: true });
  for (const directory of OTHER_DOCUMENTATION) bytes += await sweep(files, directory, isLegal);
  return bytes;
}

export function dropTranslations(files: ImageFiles, locales: readonly string[]): Promise<number> {
  const kept = ["locale.alias", ...translationsFor(locales)];
  return sweep(files, LOCALE, (path) =>
    kept.includes(path.slice(LOCALE.length + 1).replace(/\/.*/, "")),
  );
}

export async function dropLists(files: ImageFiles): Promise<number> {
  const options = { keepDirectories: true };
  const isCache = (path: string): boolean => /\.(bin|deb)$/.test(path);
  return (
    (await sweep(files, "/var/lib/apt/lists", (path) => basename(path) === "lock", options)) +
    (await sweep(files, "/var/cache/apt", (path) => !isCache(path), options))
  );
}

/** Removes the files below a directory that `keep` refuses, and directories that this empties. */
async function sweep(
  files: ImageFiles,
  directory: string,
  keep: (path: string, isLink: boolean) => boolean,
  options: { keepDirectories?: boolean } = {},
): Promise<number> {
  let bytes = 0;
  for (const name of await files.list(directory)) {
    const path = `${directory}/${name}`;
    const stats = await files.stat(path, false);
    if (stats?.isDirectory()) {
      bytes += await sweep(files, path, keep, options);
      if (!options.keepDirectories && (await files.list(path)).length === 0)
        await files.remove(path);
    } else if (stats && !keep(path, stats.isSymbolicLink())) {
      await files.remove(path);
      if (stats.nlink === 1) bytes += stats.size;
    }
  }
  return bytes;
}
