import { rm, statfs } from "node:fs/promises";
import { dirname } from "node:path";
import { digestAttributes, withAttributes } from "./tree/attributes.js";
import type { Flags } from "./tree/flags.js";
import type { IdentityGuard } from "./identity.js";
import { layerBetween, packLayer } from "./layer.js";
import { updatedFlags, type Lineage } from "./lineage.js";
import { ofType, shown, type Listing } from "./tree/listing.js";
import type { Manifest } from "./store/manifest.js";
import type { RuntimeFiles } from "./runtime.js";
import { findTrace } from "./tree/traces.js";
import type { Tree } from "./tree/tree.js";
import { watch } from "./tree/watch.js";
import { isList, watchLists } from "./lists.js";

/** Room that packing an entry must leave on the host's disk, for the build's own files. */
const SPARE_BYTES = 64 * 1024 * 1024;

/** A tree just before a step. */
export interface Start {
  readonly tree: Tree;
  readonly listing: Listing;
  readonly lineage: Lineage;
  readonly runtime: RuntimeFiles;
  readonly guard: IdentityGuard;
}

/** What a step did: a tar file, the part of a manifest that goes with it, and the tree after it. */
export interface Recording {
  readonly tar: string;
  readonly changes: Omit<Manifest, "id" | "title" | "ingredients">;
  readonly listing: Listing;
}

export interface Recorder {
  /** Ends the watch for reads. It must be called as soon as the step has ended, in any way. */
  stop(): Promise<void>;
  /** Packs what the step did; or returns, as text, why that must not be kept. */
  finish(): Promise<Recording | string>;
}

/** Starts to observe a step. `choice` is what apt is about to do in it, if that is known. */
export async function record(start: Start, choice?: string): Promise<Recorder> {
  const { tree, listing, lineage } = start;
  const mounts = tree.foreignMounts().join();
  const paths = await withAttributes(tree, ofType(listing, "d", listing.keys()));
  const marked = { paths, digest: await digestAttributes(tree, paths) };
  const watched = Object.keys(lineage.edits).filter((path) => lineage.edits[path]?.contents);
  const [stopWatch, stopListWatch] = await Promise.all([
    watch(tree.host, tree.directory, "reads", watched),
    watchLists(tree, listing, choice !== undefined),
  ]);
  let unread = new Set<string>();
  let readsLists = true;
  return {
    async stop() {
      // Without evidence, every file counts as read.
      readsLists = await stopListWatch().catch(() => true);
      unread = new Set(await stopWatch().catch(() => []));
    },
    async finish() {
      if (tree.foreignMounts().join() !== mounts) return "it changed what is mounted";
      return pack(start, marked, (touched) => ({
        used: watched.filter((path) => touched.has(path) || !unread.has(path)),
        usedLists: readsLists || [...touched].some(isList),
        choice,
      }));
    },
  };
}

async function pack(
  { tree, listing: before, lineage, runtime, guard }: Start,
  marked: NonNullable<Manifest["marked"]>,
  use: (touched: ReadonlySet<string>) => Pick<Manifest, "used" | "usedLists" | "choice">,
): Promise<Recording | string> {
  const listing = await tree.scan();
  const { changed, removed } = layerBetween(tree, before, listing);
  const touched = new Set([...changed, ...removed]);
  const files = ofType(listing, "f", changed);
  const [flags, review] = await Promise.all([
    updatedFlags(lineage.flags, tree, listing, changed),
    guard.review(files, listing),
  ]);
  const obstacle =
    review.obstacle ??
    unrestorable(listing, changed, { ...lineage.flags, ...flags }) ??
    (await attributeObstacle(tree, marked, changed, touched)) ??
    (await lackOfRoom(tree, listing, files));
  if (obstacle) return obstacle;

  const ids = [...(await tree.volumes.identifiers()), ...review.identifiers];
  const runtimeChanges = await runtime.changes(ids);
  if (typeof runtimeChanges === "string") return runtimeChanges;

  const isKept = (path: string): boolean => !review.renewals.some((file) => file.path === path);
  const tar = tree.host.scratchPath("layer");
  const packing = packLayer(tree, changed.filter(isKept), tar);
  const searching = findTrace(tree, files.filter(isKept), ids);
  const [packed, searched] = await Promise.allSettled([packing, searching]);
  if (packed.status === "rejected" || searched.status === "rejected" || searched.value) {
    await rm(tar, { force: true });
    await packing;
    return `${shown((await searching) ?? "")} holds an id that is new in each build`;
  }

  const changes = {
    ...{ removed, flags },
    ...use(touched),
    overwritten: Object.keys(lineage.edits).filter((path) => touched.has(path)),
    renewals: review.renewals,
    marked: marked.paths.some((path) => touched.has(path)) ? marked : undefined,
    runtime: runtimeChanges,
  };
  return { tar, changes, listing };
}

/** tar leaves out sockets, and the flags C and F can be given only to what is still empty. */
function unrestorable(
  listing: Listing,
  changed: readonly string[],
  flags: Flags,
): string | undefined {
  const [socket] = ofType(listing, "s", changed);
  if (socket) return `${shown(socket)} is a socket`;
  const filled = ofType(listing, "f", changed).find(
    (path) => listing.get(path)?.size && /[CF]/.test(`${flags[path]} ${flags[dirname(path)]}`),
  );
  return filled && `the chattr flags of ${shown(filled)} cannot be restored`;
}

/** tar takes no attribute from a directory that exists, nor an inherited ACL from a file. */
async function attributeObstacle(
  tree: Tree,
  { paths, digest }: NonNullable<Manifest["marked"]>,
  changed: readonly string[],
  touched: ReadonlySet<string>,
): Promise<string | undefined> {
  if (paths.some((path) => touched.has(path)) && digest !== (await digestAttributes(tree, paths)))
    return "it changed a directory that has extended attributes";
  const inside = changed.filter((path) => path !== "/" && paths.includes(dirname(path)));
  const inheriting = new Set(await withAttributes(tree, inside));
  const odd = inside.find((path) => !inheriting.has(path));
  return odd && `${shown(odd)} might get the ACL of its directory`;
}

/** The archive and its compressed copy may share a disk with the image. */
async function lackOfRoom(
  { host }: Tree,
  listing: Listing,
  files: readonly string[],
): Promise<string | undefined> {
  const bytes = files.reduce((sum, path) => sum + (listing.get(path)?.size ?? 0), 0);
  const { bavail, bsize } = await statfs(host.workDirectory);
  return bavail * bsize < 3 * bytes + SPARE_BYTES
    ? "the host's disk has too little room"
    : undefined;
}
