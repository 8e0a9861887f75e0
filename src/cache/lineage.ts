import { lstat, readFile, readlink } from "node:fs/promises";
import { digestFile, digestOf } from "../host/digest.js";
import { isWithin } from "../host/mount-table.js";
import { KEEP_EVERYTHING } from "../host/tar.js";
import { compare, metadataOf, type Listing, type Tree } from "./tree.js";

/**
 * What a tree holds, said without reading all of it: the cached results that were laid down in
 * turn, and the files that other steps changed.
 */
export interface Lineage {
  readonly base: string;
  readonly edits: Readonly<Record<string, Edit>>;
}

export interface Edit {
  /** What can be told without reading the file: its type, owner, mode, and whether it is empty. */
  readonly shape: string;
  /** Only for a regular file that is not empty. */
  readonly contents?: string;
  /** It names a UUID of the build, which `contents` leaves out. */
  readonly anonymised?: boolean;
}

export const BLANK: Lineage = { base: "", edits: {} };

/** Where firmware's partition is mounted. While empty, it makes no difference to most steps. */
export const ESP_PATHS = ["/boot/efi", "/efi"];

/** Logs and indexes, which differ each time and on which no result depends. */
const VOLATILE =
  /^\/var\/(log\/(apt\/.|(dpkg|alternatives)\.log$)|cache\/(apt\/\w+\.bin|ldconfig\/aux-cache)$|lib\/(apt\/lists|dpkg)\/lock[\w-]*$)/;
const LARGEST_TEXT = 256 * 1024;
const LOOKS_LIKE_ID = /[\da-f]{4}-[\da-f]{2}/i;
/** More edits than this would make manifests large, and are summed up in the base instead. */
const MOST_EDITS = 5000;

/** Adds what changed between two listings of a tree. */
export async function withEdits(
  lineage: Lineage,
  tree: Tree,
  before: Listing,
  now: Listing,
): Promise<Lineage> {
  const { changed, removed } = compare(before, now);
  const matters = (path: string): boolean => !VOLATILE.test(path);
  const edits = { ...lineage.edits };
  for (const path of removed.filter(matters)) edits[path] = { shape: "removed" };

  const paths = changed.filter(matters);
  const attributes = await extendedAttributes(tree, paths);
  const esp = tree.sites().flatMap(({ path }) => (ESP_PATHS.includes(path) ? [path, "/boot"] : []));
  const mounts = tree.foreignMounts();
  let identifiers: Promise<string[]> | undefined;
  for (const path of paths) {
    const metadata = metadataOf(now.get(path));
    const usual =
      metadataOf(before.get(path)) || (path === "/" || esp.includes(path) ? "d 755 0 0" : "");
    if (metadata.startsWith("d") && metadata === usual && !attributes.has(path)) continue;
    // Under a mount, no step can reach it.
    const { detail, ...rest } = mounts.some((mount) => isWithin(path, mount))
      ? { detail: "" }
      : await describe(tree, path, () => (identifiers ??= tree.volumes.identifiers()));
    edits[path] = { shape: [metadata, detail, attributes.get(path) ?? ""].join(" "), ...rest };
  }
  const edited = { base: lineage.base, edits };
  return Object.keys(edits).length > MOST_EDITS ? folded(edited, "") : edited;
}

/** A lineage with no edits, for the tree that `id` makes of this one. */
export function folded({ base, edits }: Lineage, id: string): Lineage {
  return { base: digestOf([base, Object.entries(edits).sort(byKey), id]), edits: {} };
}

/** The lineage once a cached result is in place. */
export function withLayer(
  { base, edits }: Lineage,
  id: string,
  overwritten: readonly string[],
): Lineage {
  const gone = new Set(overwritten);
  return {
    base: digestOf([base, id]),
    edits: Object.fromEntries(Object.entries(edits).filter(([path]) => !gone.has(path))),
  };
}

export function shapesOf({ edits }: Lineage): string {
  return digestOf(
    Object.entries(edits)
      .sort(byKey)
      .map(([path, { shape }]) => [path, shape]),
  );
}

function byKey([a]: [string, unknown], [b]: [string, unknown]): number {
  return a < b ? -1 : 1;
}

async function describe(
  tree: Tree,
  path: string,
  identifiers: () => Promise<string[]>,
): Promise<Omit<Edit, "shape"> & { detail: string }> {
  const file = tree.onHost(path);
  const stats = await lstat(file);
  if (stats.isSymbolicLink()) return { detail: await readlink(file, "latin1") };
  if (!stats.isFile()) return { detail: String(stats.rdev) };
  if (stats.size === 0) return { detail: "empty" };
  const detail = String(stats.nlink);
  if (stats.size > LARGEST_TEXT)
    return { detail, contents: await digestFile(file, tree.host.signal) };

  const text = await readFile(file, "latin1");
  const anonymous = (LOOKS_LIKE_ID.test(text) ? await identifiers() : []).reduce(
    (rest, id, index) => rest.replaceAll(id, `\u0100${index}`),
    text,
  );
  return { detail, contents: digestOf(anonymous), ...(anonymous !== text && { anonymised: true }) };
}

/** A digest for each path that has capabilities, ACLs or other attributes. Node cannot read them; tar can. */
async function extendedAttributes(
  tree: Tree,
  paths: readonly string[],
): Promise<Map<string, string>> {
  if (paths.length === 0) return new Map();
  const tar = [
    "tar",
    "--create",
    "--format=pax",
    "--no-recursion",
    ...KEEP_EVERYTHING,
    "--null",
    "--files-from=-",
  ];
  const marked: string[] = [];
  let at = 0;
  // Each file has one line, with a mark after its mode if it has attributes.
  const onLine = (line: string): boolean => {
    const [, mark] = /^[-a-zA-Z?][-rwxsStT]{9}([ *+.])/.exec(line) ?? [];
    if (mark && mark !== " ") marked.push(paths[at] ?? "");
    if (mark) at++;
    return mark !== undefined;
  };
  await tree.runOn(paths, [...tar, "-vv", "--hard-dereference", "--file=/dev/null"], { onLine });
  if (marked.length === 0) return new Map();
  const timeless = ["--mtime=@0", "--pax-option=exthdr.name=x,delete=atime,delete=ctime"];
  const { stdout } = await tree.runOn(
    marked,
    ["sh", "-c", '"$@" | sha256sum', "sh", ...tar, ...timeless],
    { capture: true },
  );
  return new Map(marked.map((path) => [path, stdout.slice(0, 64)]));
}
