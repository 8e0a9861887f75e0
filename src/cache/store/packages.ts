import { existsSync } from "node:fs";
import { copyFile, readdir } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { digestFile } from "../../host/files/digest.js";
import type { Runner } from "../../host/process/runner.js";
import { ifPresent } from "../../report/errors.js";
import type { Cache } from "./cache.js";

/** Where apt keeps the packages that it has downloaded. */
export const ARCHIVE = "/var/cache/apt/archives";

/** With these, apt-get install lists the files that it would fetch, as `LEND_PACKAGES` reads them. */
export const LIST_DOWNLOADS = ["-qq", "--print-uris", "-o", "Acquire::ForceHash=SHA256"];

/** A script that copies packages from the cache. It is shell so that mmdebstrap's hook can run it too. */
export const LEND_PACKAGES = fileURLToPath(new URL("lend-packages.sh", import.meta.url));

/** A file that apt would fetch. */
export interface Download {
  readonly url: string;
  /** Its name in apt's archive. */
  readonly name: string;
  /** Its SHA-256. */
  readonly sum: string;
}

/** Reads what apt-get prints with `LIST_DOWNLOADS`. */
export function parseDownloads(text: string): Download[] {
  const lines = text.matchAll(/^'(.*)' ([^\s/]+) \d+ SHA256:(\w{64})$/gm);
  return [...lines].map(([, url = "", name = "", sum = ""]) => ({ url, name, sum }));
}

/** Copies into `archive` those of the files that `directory` holds, sound, as SHA256.deb. */
export async function lendPackages(
  runner: Runner,
  directory: string,
  wanted: readonly Download[],
  archive: string,
): Promise<void> {
  const held = wanted.filter(({ sum }) => existsSync(join(directory, `${sum}.deb`)));
  if (held.length === 0) return;
  const input = held.map(({ name, sum }) => `- ${name} - ${sum}\n`).join("");
  await runner.run(["sh", LEND_PACKAGES, directory, archive], { input, mayFail: true });
}

export async function hasPackages({ directory }: Cache): Promise<boolean> {
  return (await directory.names()).some((name) => name.endsWith(".deb"));
}

/** Keeps the packages in `archive`, a directory on the host, that the cache lacks. */
export async function keepPackages(cache: Cache, archive: string): Promise<void> {
  await cache.tolerate(async () => {
    const known = new Set(await cache.directory.names());
    for (const entry of (await ifPresent(readdir(archive, { withFileTypes: true }))) ?? []) {
      if (!entry.isFile() || !entry.name.endsWith(".deb")) continue;
      const source = join(archive, entry.name);
      const name = `${await digestFile(source)}.deb`;
      if (!known.has(name)) await cache.directory.write(name, (path) => copyFile(source, path));
    }
    await cache.directory.prune();
  });
}
