import { existsSync, readdirSync, statSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { Jiti } from "jiti";
import { ifPresent } from "../report/errors.js";

/** JavaScript and TypeScript files, other than typings, tests and configuration. */
const SOURCE = /(?<!\.d|\.test|\.spec|\.config)\.[cm]?[jt]s$/;

export interface PluginFiles {
  readonly files: readonly string[];
  /** The one file to load, unless the plugin is a plain directory. */
  readonly entry?: string;
}

/** Finds the files of a plugin, which is a file, a directory or an installed package. */
export async function findPluginFiles(
  jiti: Jiti,
  name: string,
  places: readonly string[],
): Promise<PluginFiles | undefined> {
  const path = places.map((place) => resolve(place, name)).find((path) => existsSync(path));
  if (path === undefined) {
    // Looking from this directory too finds a package that is installed beside vmdb2-ts.
    const directories = [...places, fileURLToPath(new URL(".", import.meta.url))];
    const entry = directories.map((from) => resolveModule(jiti, from, name)).find(Boolean);
    return entry ? { files: [entry], entry } : undefined;
  }
  const entry = statSync(path).isDirectory() ? await packageEntry(jiti, path) : path;
  if (entry) return { files: [entry], entry };
  const sources = readdirSync(path).filter((file) => SOURCE.test(file));
  return { files: sources.sort().map((file) => join(path, file)) };
}

/** The file that a directory's package.json says to start from, if it has one. */
async function packageEntry(jiti: Jiti, directory: string): Promise<string | undefined> {
  const text = await ifPresent(readFile(join(directory, "package.json"), "utf8"));
  const { name, main, exports } = JSON.parse(text ?? "{}") as {
    name?: string;
    main?: string;
    exports?: unknown;
  };
  if (name && exports) return resolveModule(jiti, directory, name);
  return main && resolveModule(jiti, directory, resolve(directory, main));
}

/** The file that `import id` would load from a module in `directory`. */
function resolveModule(jiti: Jiti, directory: string, id: string): string | undefined {
  const url = jiti.esmResolve(id, { parentURL: pathToFileURL(join(directory, "_")), try: true });
  return url?.startsWith("file:") ? fileURLToPath(url) : undefined;
}
