import { existsSync, readdirSync } from "node:fs";
import { readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { isWithin, mountsWithin } from "../host/devices/mount-table.js";
import { applyLayer, layerBetween, packLayer } from "./layer.js";
import { BLANK, withEdits } from "./lineage.js";
import { ofType, shown, type Listing } from "./tree/listing.js";
import type { Manifest } from "./store/manifest.js";
import { findTrace } from "./tree/traces.js";
import { Tree } from "./tree/tree.js";

/** Where the builder shows the image's apt the host's passwords. No result depends on them. */
export const BUILDER_MOUNT = "/.vmdb2-ts-apt";

const KERNEL_MOUNT = /^\/(proc|sys|dev)(\/|$)/;
/** The changes are stored in the manifest, so they must be small. */
const MOST_BYTES = 1024 * 1024;

/** The first mount in a tree whose files the cache can neither know nor restore. */
export function outsideMount(tree: Tree): string | undefined {
  const run = join(tree.directory, "run");
  const everywhere = mountsWithin("/");
  const isOwnTmpfs = (path: string): boolean => {
    const mount = everywhere.findLast((entry) => entry.path === tree.directory + path);
    const binds = everywhere.filter(({ device }) => device === mount?.device);
    return mount?.type === "tmpfs" && binds.every((bind) => isWithin(bind.path, run));
  };
  return tree
    .foreignMounts()
    .find((path) => !KERNEL_MOUNT.test(path) && path !== BUILDER_MOUNT && !isOwnTmpfs(path));
}

/**
 * The files that programs in the image share but that are not on its volumes: /run, while a tmpfs
 * is mounted there, and /dev/shm. They count in a key, and changes to /run are restored.
 */
export class RuntimeFiles {
  private constructor(
    private readonly image: Tree,
    private readonly run: Snapshot | undefined,
    private readonly shm: Snapshot | undefined,
  ) {}

  static async read(image: Tree): Promise<RuntimeFiles> {
    const isMounted = image.foreignMounts().some((path) => isWithin(path, "/run"));
    const run = isMounted ? await snapshot(image, join(image.directory, "run")) : undefined;
    return new RuntimeFiles(image, run, await sharedMemory(image));
  }

  get ingredients(): Record<string, unknown> {
    return { "what is in /run": this.run?.edits, "what is in /dev/shm": this.shm?.edits };
  }

  /** What has changed since they were read; or, as text, why that cannot be kept. */
  async changes(identifiers: readonly string[]): Promise<Manifest["runtime"] | string> {
    const shm = await sharedMemory(this.image);
    if (JSON.stringify(shm?.edits) !== JSON.stringify(this.shm?.edits))
      return "it changed /dev/shm";
    if (!this.run) return undefined;
    const { tree, listing } = this.run;
    const after = await tree.scan();
    const { changed, removed } = layerBetween(tree, listing, after);
    if (changed.length === 0) return undefined;

    const files = ofType(after, "f", changed).filter((path) => after.get(path)?.size);
    const isPrivate = (path: string): boolean => /[0-3]$/.test(after.get(path)?.mode ?? "");
    const unfit =
      ofType(after, "s", changed)[0] ??
      files.find(isPrivate) ??
      (await findTrace(tree, files, identifiers));
    if (unfit) return `/run${shown(unfit)} belongs to this build alone`;
    const bytes = changed.reduce((sum, path) => sum + (after.get(path)?.size ?? 0), 0);
    if (bytes > MOST_BYTES) return "it left much in /run";

    const file = tree.host.scratchPath("run");
    await packLayer(tree, changed, file);
    const archive = await readFile(file, "base64");
    await rm(file);
    return { removed, archive };
  }

  async restore(changes: Manifest["runtime"]): Promise<void> {
    if (!changes || !this.run) return;
    const input = Buffer.from(changes.archive, "base64");
    await applyLayer(this.run.tree, changes.removed, { input, zstd: false });
  }
}

interface Snapshot {
  readonly tree: Tree;
  readonly listing: Listing;
  readonly edits: object;
}

async function snapshot({ host, volumes }: Tree, directory: string): Promise<Snapshot> {
  const tree = new Tree(host, directory, {
    mounted: () =>
      mountsWithin(directory).map(({ path, type }) => ({
        directory: path,
        type,
        encrypted: false,
      })),
    identifiers: () => volumes.identifiers(),
  });
  const listing = await tree.scan();
  const { base, edits } = await withEdits(BLANK, tree, new Map(), listing);
  return { tree, listing, edits: [base, edits] };
}

/** Undefined if it is empty. It keeps its files even while the image's /dev is not mounted. */
async function sharedMemory(image: Tree): Promise<Snapshot | undefined> {
  const directory = join(image.host.workDirectory, "dev/shm");
  const isEmpty = !existsSync(directory) || readdirSync(directory).length === 0;
  return isEmpty ? undefined : snapshot(image, directory);
}
