import { BuildError } from "../report/errors.js";
import { fetchText } from "./release.js";
import type { Root } from "./root.js";

const LISTS = "/var/lib/apt/lists";

export interface Survey {
  /** The Release file that each source has now. */
  readonly releases: readonly string[];
  /** Whether apt-get update would change nothing. */
  readonly current: boolean;
}

/**
 * Compares the image's package lists with their sources, in a tenth of the time of an update.
 * `wanted` is the output of `apt-get update --print-uris`. Undefined if only apt can reach a source.
 */
export async function surveyLists(root: Root, wanted: string): Promise<Survey | undefined> {
  const targets = [...wanted.matchAll(/^'(.*)' (\S+) /gm)].map(([, uri = "", file = ""]) => ({
    uri,
    file,
  }));
  const present = await root.files.list(LISTS);
  const sources = await Promise.all(
    targets
      .filter(({ uri }) => uri.endsWith("/InRelease"))
      .map(async ({ uri, file }) => {
        const [base, prefix] = [
          uri.slice(0, -"InRelease".length),
          file.slice(0, -"InRelease".length),
        ];
        const release = await fetchEither(root, base);
        if (!release) return undefined;
        const lacking = targets.some(
          (index) =>
            index.uri.startsWith(base) &&
            isPublished(index.uri.slice(base.length), release.text) &&
            !present.some((name) => name.replace(/\.(gz|lz4|xz|zst)$/, "") === index.file),
        );
        const name = prefix + release.name;
        return {
          name,
          text: release.text,
          current: !lacking && (await root.files.read(`${LISTS}/${name}`)) === release.text,
        };
      }),
  );
  const known = sources.filter((source) => source !== undefined);
  if (known.length < sources.length) return undefined;
  const orphaned = present.some(
    (file) => file.endsWith("Release") && !known.some(({ name }) => name === file),
  );
  return {
    releases: known.map(({ text }) => text),
    current: !orphaned && known.every(({ current }) => current),
  };
}

async function fetchEither(
  root: Root,
  base: string,
): Promise<{ name: string; text: string } | undefined> {
  if (!/^https?:/.test(base)) return undefined;
  try {
    for (const name of ["InRelease", "Release"]) {
      const text = await fetchText(root.workshop.host, base + name, 5);
      // Without checksums, it may stay the same while the lists change.
      if (text !== undefined) return /^(SHA\d+|MD5Sum):/m.test(text) ? { name, text } : undefined;
    }
  } catch (error) {
    if (!(error instanceof BuildError)) throw error;
    root.workshop.host.signal.throwIfAborted();
  }
  return undefined;
}

/** Whether apt would fetch this index, given the Release file. */
function isPublished(path: string, release: string): boolean {
  if (path.includes("binary-all/") && /^No-Support-for-Architecture-all:/m.test(release))
    return false;
  const stem = path.replace(/\.(gz|xz|bz2|lz4|zst)$/, "");
  const [size] = [stem, `${stem}.xz`, `${stem}.gz`, `${stem}.bz2`].flatMap((name) => {
    const end = release.indexOf(` ${name}\n`);
    return end < 0 ? [] : release.slice(release.lastIndexOf(" ", end - 1), end);
  });
  return Number(size) > 0;
}
