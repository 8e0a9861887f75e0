import { open } from "node:fs/promises";
import { digestOf } from "../host/files/digest.js";
import { BuildError } from "../report/errors.js";
import type { Host } from "../host/host.js";
import type { ImageFiles } from "../files/files.js";
import type { Network } from "./network.js";
import { LISTS } from "../host/files/apt-paths.js";
import { lapsesOf, trustedExpiries } from "./validity.js";

export interface ListsParts {
  readonly host: Host;
  readonly files: ImageFiles;
  readonly network: Network;
}

export interface ListsStatus {
  /** The Release file that each source has now. */
  readonly releases: readonly string[];
  /** Why apt may refuse one of them by now. */
  readonly lapses: readonly string[];
  /** Whether apt-get update would change nothing. */
  readonly current: boolean;
}

/**
 * Compares the image's package lists with their sources, in a tenth of the time of an update.
 * `wanted` is the output of `apt-get update --print-uris`. Undefined if only apt can reach a source.
 */
export async function checkLists(
  parts: ListsParts,
  wanted: string,
): Promise<ListsStatus | undefined> {
  const { files } = parts;
  const targets = [...wanted.matchAll(/^'(.*)' (\S+) /gm)].map(([, uri = "", file = ""]) => ({
    uri,
    file,
  }));
  const present = await files.list(LISTS);
  const uncompressed = present.map((name) => name.replace(/\.(gz|lz4|xz|zst)$/, ""));
  const signed = targets.filter(({ uri }) => uri.endsWith("/InRelease"));
  const sources = await Promise.all(
    signed.map(async ({ uri, file }) => {
      const base = uri.slice(0, -"InRelease".length);
      const release = await fetchRelease(parts, base);
      if (!release) return undefined;
      const name = file.slice(0, -"InRelease".length) + release.name;
      const indexes = targets.filter(
        (index) =>
          index.uri.startsWith(base) && isPublished(index.uri.slice(base.length), release.text),
      );
      const hasIndexes = indexes.every((index) => uncompressed.includes(index.file));
      const hasRelease = (await files.read(`${LISTS}/${name}`)) === release.text;
      return { name, text: release.text, current: hasIndexes && hasRelease };
    }),
  );
  const known = sources.filter((source) => source !== undefined);
  if (known.length < sources.length) return undefined;
  const orphaned = present.some(
    (file) => file.endsWith("Release") && !known.some(({ name }) => name === file),
  );
  const releases = known.map(({ text }) => text);
  const expiries = await trustedExpiries(files);
  const lapses = releases.flatMap((text) => lapsesOf(text, expiries));
  const current = !orphaned && lapses.length === 0 && known.every((source) => source.current);
  return { releases, lapses, current };
}

/**
 * Why the image's lists must not be cached under these Release files, if they must not. Several
 * servers may share one name, and apt may have asked one that lags behind.
 */
export async function otherLists(
  files: ImageFiles,
  releases: readonly string[],
): Promise<string | undefined> {
  const names = (await files.list(LISTS)).filter((name) => name.endsWith("Release"));
  const fetched = await Promise.all(names.map((name) => files.read(`${LISTS}/${name}`)));
  return releases.every((text) => fetched.includes(text))
    ? undefined
    : "a source's server gave two different Release files";
}

/**
 * A text that differs once any list has changed. Each is opened, since the cache notes which files
 * a step opens, and apt may read its index of them instead.
 */
export async function stampLists(files: ImageFiles): Promise<string> {
  const stamps = [];
  for (const name of (await files.list(LISTS)).filter((entry) => entry !== "lock")) {
    const path = `${LISTS}/${name}`;
    if (!(await files.stat(path))?.isFile()) continue;
    const file = await open(await files.resolve(path));
    const { ino, ctimeMs } = await file.stat().finally(() => file.close());
    stamps.push([name, ino, ctimeMs]);
  }
  return digestOf(stamps);
}

/** Whether each of the image's package lists belongs to a Release file of Debian's own archive. */
export async function areAllDebians(files: ImageFiles): Promise<boolean> {
  const names = await files.list(LISTS);
  const stems: string[] = [];
  for (const name of names.filter((file) => /_(In)?Release$/.test(file))) {
    const release = (await files.read(`${LISTS}/${name}`)) ?? "";
    if (!/^Origin: Debian( Backports)?$/m.test(release)) return false;
    stems.push(name.replace(/(In)?Release$/, ""));
  }
  return names
    .filter((name) => /_Packages(\.\w+)?$/.test(name))
    .every((name) => stems.some((stem) => name.startsWith(stem)));
}

/** A source's InRelease file, or else its Release file. Undefined if neither can be used. */
async function fetchRelease(
  { host, network }: ListsParts,
  base: string,
): Promise<{ name: string; text: string } | undefined> {
  if (!/^https?:/.test(base)) return undefined;
  try {
    for (const name of ["InRelease", "Release"]) {
      const text = await network.fetchText(base + name, 5);
      // A Release file without checksums proves nothing: it may stay the same while the lists
      // change.
      if (text !== undefined) return /^(SHA\d+|MD5Sum):/m.test(text) ? { name, text } : undefined;
    }
  } catch (error) {
    if (!(error instanceof BuildError)) throw error;
    host.signal.throwIfAborted();
  }
  return undefined;
}

/** Whether apt would fetch this index, given the Release file. */
function isPublished(path: string, release: string): boolean {
  // Debian's security suites list such an index, but "all" is not among their architectures.
  const shunsAll = /^No-Support-for-Architecture-all:|^Architectures:(?!.* all\b)/m.test(release);
  if (path.includes("binary-all/") && shunsAll) return false;
  const stem = path.replace(/\.(gz|xz|bz2|lz4|zst)$/, "");
  const [size] = [stem, `${stem}.xz`, `${stem}.gz`, `${stem}.bz2`].flatMap((name) => {
    const end = release.indexOf(` ${name}\n`);
    return end < 0 ? [] : release.slice(release.lastIndexOf(" ", end - 1), end);
  });
  return Number(size) > 0;
}
