import { lstat, readFile, readlink } from "node:fs/promises";
import { ESP_PATHS } from "../host/devices/esp-paths.js";
import { digestFile, digestOf } from "../host/files/digest.js";
import { isWithin } from "../host/devices/mount-table.js";
import { digestAttributes, withAttributes } from "./tree/attributes.js";
import { readFlags, type Flags } from "./tree/flags.js";
import { compare, ofType, type Listing } from "./tree/listing.js";
import type { Tree } from "./tree/tree.js";
import { isList } from "./lists.js";

/**
 * What a tree holds, said without reading all of it: the cached results that were laid down in
 * turn, and the files that other steps changed.
 */
export interface Lineage {
  /** A digest of the ids of the cached results, in order. */
  readonly base: string;
  /** The files that steps outside the cache changed, by path. */
  readonly edits: Readonly<Record<string, Edit>>;
  /** A digest of what those steps did to apt's package lists, which are not among the edits. */
  readonly lists?: string;
  /** The chattr flags of all the tree's files. They are kept here because tar cannot hold them. */
  readonly flags: Flags;
}

/** A file that a step outside the cache changed. */
export interface Edit {
  /** What can be told without reading the file: its type, owner, mode, and whether it is empty. */
  readonly shape: string;
  /** A digest of the contents, if it is a regular file that is not empty. */
  readonly contents?: string;
  /** Whether the file names a UUID of the build. Such ids are left out of the digest. */
  readonly anonymised?: boolean;
  /** It has extended attributes. */
  readonly marked?: boolean;
}

export const BLANK: Lineage = { base: "", edits: {}, flags: {} };

/** Indexes and locks, which differ each time and on which no result depends. */
const VOLATILE =
  /^\/var\/(cache\/(apt\/\w+\.bin|ldconfig\/aux-cache)|lib\/(apt\/lists|dpkg)\/lock[\w-]*)$/;
/** Installs add to these logs, so what they hold counts; but the times in them do not. */
const LOG = /^\/var\/log\/(apt\/\w+|dpkg|alternatives)\.log$/;
const LOG_TIME = /\d{4}-\d\d-\d\d +\d\d:\d\d:\d\d/g;
/** Major 1 and minor 3. */
const NULL_DEVICE = 0x103;
const LARGEST_LOG = 16 * 1024 * 1024;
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
  const [marked, flags] = await Promise.all([
    withAttributes(tree, ofType(now, "fdlbcp", paths)),
    updatedFlags(lineage.flags, tree, now, changed),
  ]);
  const attributes = await digestAttributes(tree, marked);
  const isMarked = new Set(marked);
  const linkNames = firstNames(now, paths);
  const esp = tree
    .mountedVolumes()
    .flatMap(({ path }) => (ESP_PATHS.includes(path) ? [path, "/boot"] : []));
  const mounts = tree.foreignMounts();
  let identifiers: Promise<string[]> | undefined;
  for (const path of paths) {
    const { metadata = "", type, inode = "" } = now.get(path) ?? {};
    const isGiven = path === "/" || esp.includes(path);
    const earlier = before.get(path)?.metadata ?? (isGiven ? "d 755 0 0" : "");
    // A directory changes with each file in it, and those are recorded themselves.
    const isPlain = !isMarked.has(path) && !edits[path]?.marked;
    if (type === "d" && metadata === earlier && isPlain) continue;
    // Some builds change the times of /dev/null and others do not. No result depends on them.
    if (metadata === earlier && isPlain && !edits[path] && (await isNull(tree, path))) continue;
    // No step can reach a file under a mount.
    const { detail, ...rest } = mounts.some((mount) => isWithin(path, mount))
      ? { detail: "" }
      : await describe(tree, path, () => (identifiers ??= tree.volumes.identifiers()));
    const shape = [metadata, detail, linkNames.get(inode), isMarked.has(path) && attributes];
    edits[path] = { shape: shape.join(" "), ...rest, ...(isMarked.has(path) && { marked: true }) };
  }
  const edited = withListsApart({ ...lineage, edits, flags });
  return Object.keys(edits).length > MOST_EDITS ? folded(edited, "") : edited;
}

function withListsApart(lineage: Lineage): Lineage {
  const edits = Object.entries(lineage.edits).sort(byKey);
  const ofList = ([path, { anonymised }]: [string, Edit]): boolean => isList(path) && !anonymised;
  if (!edits.some(ofList)) return lineage;
  return {
    ...lineage,
    edits: Object.fromEntries(edits.filter((edit) => !ofList(edit))),
    lists: digestOf([lineage.lists, edits.filter(ofList)]),
  };
}

/** The flags of a whole tree, given those that it had before some paths changed. */
export async function updatedFlags(
  earlier: Flags,
  tree: Tree,
  now: Listing,
  changed: readonly string[],
): Promise<Flags> {
  const isChanged = new Set(changed);
  const kept = Object.entries(earlier).filter(([path]) => now.has(path) && !isChanged.has(path));
  const read = Object.entries(await readFlags(tree, now, changed));
  return Object.fromEntries([...kept, ...read].sort(byKey));
}

/** A lineage with no edits, for the tree that `id` makes of this one. */
export function folded({ base, edits, ...rest }: Lineage, id: string): Lineage {
  return { ...rest, base: digestOf([base, Object.entries(edits).sort(byKey), id]), edits: {} };
}

/** The lineage once a cached result is in place. */
export function withLayer(
  { base, edits, lists }: Lineage,
  layer: { readonly id: string; readonly overwritten: readonly string[]; readonly flags: Flags },
): Lineage {
  const gone = new Set(layer.overwritten);
  return {
    base: digestOf([base, layer.id]),
    edits: Object.fromEntries(Object.entries(edits).filter(([path]) => !gone.has(path))),
    lists,
    flags: layer.flags,
  };
}

/** The lineage without the digests of files that are not `used`. A password could be guessed from one. */
export function withContentsOf(lineage: Lineage, used: readonly string[]): Lineage {
  const isUsed = new Set(used);
  const edits = Object.entries(lineage.edits).map(
    ([path, edit]) => [path, isUsed.has(path) ? edit : { shape: edit.shape }] as const,
  );
  return { ...lineage, edits: Object.fromEntries(edits) };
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

/** For each inode, the first of its names. That tells which files are hard links to one another. */
function firstNames(listing: Listing, paths: readonly string[]): Map<string, string> {
  return new Map(paths.toReversed().map((path) => [listing.get(path)?.inode ?? "", path]));
}

async function isNull(tree: Tree, path: string): Promise<boolean> {
  if (path !== "/dev/null") return false;
  const stats = await lstat(tree.onHost(path));
  return stats.isCharacterDevice() && stats.rdev === NULL_DEVICE;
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
  if (LOG.test(path) && stats.size <= LARGEST_LOG)
    return { detail, contents: digestOf((await readFile(file, "latin1")).replace(LOG_TIME, "")) };
  if (stats.size > LARGEST_TEXT)
    return { detail, contents: await digestFile(file, tree.host.signal) };

  const text = await readFile(file, "latin1");
  const anonymous = (LOOKS_LIKE_ID.test(text) ? await identifiers() : []).reduce(
    (rest, id, index) => rest.replaceAll(id, `\u0100${index}`),
    text,
  );
  return { detail, contents: digestOf(anonymous), ...(anonymous !== text && { anonymised: true }) };
}
