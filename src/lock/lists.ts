import { readFile } from "node:fs/promises";
import { unescape } from "node:querystring";
import type { Host } from "../host/host.js";
import { LISTS } from "../host/files/apt-paths.js";
import type { ImageFiles } from "../files/files.js";
import { APT_HELPER } from "../network/host-settings.js";
import { readSources } from "../network/sources.js";
import {
  directoryOf,
  pickFields,
  RELEASE_FIELDS,
  withoutLogin,
  type Fields,
  type Suite,
} from "./contents.js";
import { installedPackages } from "./installed.js";

const COMPRESSED = /\.(gz|lz4|xz|zst|bz2)$/;

/** What a system's apt has fetched of one suite. */
export interface FetchedSuite extends Suite {
  readonly release: Fields;
  /** The path in the system of each list, by its path in the suite. */
  readonly lists: ReadonlyMap<string, string>;
}

/** The suites in the system's sources. */
export async function suitesOf(files: ImageFiles): Promise<Suite[]> {
  const dpkg = (await installedPackages(files)).find(({ name }) => name === "dpkg");
  const expand = (text: string): string => text.replaceAll("$(ARCH)", dpkg?.architecture ?? "");
  return (await readSources(files)).flatMap(({ urls, suites }) =>
    urls.flatMap((url) =>
      suites.map((suite) => ({
        uri: expand(withoutLogin(url)).replace(/\/+$/, ""),
        suite: expand(suite),
      })),
    ),
  );
}

/** Those of them of which the system's apt has a Release file or a list. */
export async function fetchedSuites(files: ImageFiles): Promise<FetchedSuite[]> {
  const fetched = [];
  for (const suite of await suitesOf(files)) fetched.push(await fetchedSuite(files, LISTS, suite));
  return fetched.filter((suite) => suite !== undefined);
}

/** What one of apt's directories of lists has of a suite. Undefined if it has nothing. */
export async function fetchedSuite(
  files: ImageFiles,
  directory: string,
  suite: Suite,
): Promise<FetchedSuite | undefined> {
  const own = ownFiles(suite, directory, await files.list(directory));
  const signed = own.get("InRelease") ?? own.get("Release");
  const [text = ""] = ((signed && (await files.read(signed))) ?? "").split("BEGIN PGP SIGNATURE");
  const index = suite.suite.endsWith("/") ? /^Packages$/ : /\/binary-[^/]+\/Packages$/;
  const lists = new Map([...own].filter(([path]) => index.test(path)));
  if (!signed && lists.size === 0) return undefined;
  return { ...suite, lists, release: pickFields(text, RELEASE_FIELDS) };
}

/** apt names a list after its address, with "_" for each slash and other characters escaped. */
function ownFiles(suite: Suite, place: string, names: readonly string[]): Map<string, string> {
  const plain = (text: string): string => unescape(unescape(text)).replace(/[[\]]/g, "");
  const directory = directoryOf(suite).replace(/^[\w+]+:(\/\/)?/, "");
  const prefix = plain(directory).replaceAll("/", "_");
  return new Map(
    names.flatMap((name) => {
      const parts = name.replace(COMPRESSED, "").split("_").map(plain);
      const count = parts.findIndex((_, at) => `${parts.slice(0, at).join("_")}_` === prefix);
      return count < 0 ? [] : [[parts.slice(count).join("/"), `${place}/${name}`]];
    }),
  );
}

export async function readList(host: Host, files: ImageFiles, path: string): Promise<Buffer> {
  const file = await files.resolve(path);
  if (!COMPRESSED.test(path)) return readFile(file);
  const plain = host.scratchPath("list");
  await host.run(["sh", "-c", '"$0" cat-file "$1" >"$2"', APT_HELPER, file, plain]);
  return readFile(plain);
}

/** The stanzas of a list whose field has a value that `isWanted` takes. It reads no other stanza. */
export function findStanzas(
  list: Buffer,
  field: string,
  isWanted: (value: string) => boolean,
): string[] {
  const found = [];
  const needle = Buffer.from(`${field}: `);
  const before = (text: string, from: number): number => {
    const end = list.indexOf(text, from);
    return end < 0 ? list.length : end;
  };
  for (let at = list.indexOf(needle); at >= 0; at = list.indexOf(needle, at + 1)) {
    if (!isWanted(list.toString("utf8", at + needle.length, before("\n", at)).trim())) continue;
    const start = Math.max(list.lastIndexOf("\n\n", at), 0);
    found.push(list.toString("utf8", start, before("\n\n", at)).trim());
  }
  return found;
}
