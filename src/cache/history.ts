import { rm } from "node:fs/promises";
import { digestOf } from "../host/digest.js";
import { which } from "../host/environment.js";
import { isWithin } from "../host/mount-table.js";
import type { Cache } from "./cache.js";
import { Entries, type Entry, type Manifest } from "./entries.js";
import { differences, espOf, ingredientsOf } from "./key.js";
import { applyLayer, layerBetween, packLayer } from "./layer.js";
import { BLANK, folded, withEdits, withLayer, type Lineage } from "./lineage.js";
import { wasUnread, watchReads } from "./reads.js";
import type { Recipe } from "./recipe.js";
import { findTrace } from "./traces.js";
import type { Listing, Tree } from "./tree.js";

const KERNEL_MOUNT = /^\/(proc|sys|dev|run)(\/|$)/;
/** A change to one of these may have come out otherwise with, or without, an ESP. */
const MINDS_ESP =
  /^\/(boot\/)?efi(\/|$)|^\/var\/lib\/dpkg\/info\/.*(grub|efi|boot|shim|fwupd|refind)/;

/** What no two machines may share, and so no cache entry may hold. */
export interface Individuality {
  /** Of the regular files that a step wrote: those to make anew, and the first that cannot be. */
  review(files: readonly string[]): Promise<{ omitted: string[]; obstacle?: string }>;
  renew(omitted: readonly string[]): Promise<void>;
  identifiers(): Promise<string[]>;
}

/** Follows one tree through a build, and stands in for work whose result is in the cache. */
export class History {
  private lineage = BLANK;
  /** The tree as it was when `lineage` described it. */
  private listing: Listing = new Map();

  constructor(
    private readonly cache: Cache,
    private readonly tree: Tree,
    private readonly individuality: Individuality,
  ) {}

  /** Does the work, or puts its stored result in place. */
  async perform(recipe: Recipe, work: () => Promise<void>): Promise<void> {
    const { host } = this.tree;
    const mounts = this.tree.foreignMounts();
    const outside = mounts.find((path) => !KERNEL_MOUNT.test(path));
    if (outside) {
      host.info(`${recipe.title}: not cached, since ${outside} is mounted from outside the image`);
      return work();
    }

    const ingredients = await ingredientsOf(recipe, this.tree, await this.current());
    const miss = await this.restore(recipe.title, ingredients);
    if (miss === undefined) return;
    host.info(`${recipe.title}: not in the cache: ${miss}`);

    const watched = Object.keys(this.lineage.edits).filter(
      (path) => this.lineage.edits[path]?.contents,
    );
    await watchReads(this.tree, watched);
    if (watched.length > 0) this.listing = await this.tree.scan();
    await work();
    const obstacle =
      this.tree.foreignMounts().join() === mounts.join()
        ? await this.cache.tolerate(() => this.store(recipe, ingredients, watched))
        : "it changed what is mounted";
    if (obstacle) host.info(`${recipe.title}: not cached, since ${obstacle}`);
  }

  /** The lineage of the tree as it is now. */
  async current(): Promise<Lineage> {
    const now = await this.tree.scan();
    this.lineage = await withEdits(this.lineage, this.tree, this.listing, now);
    this.listing = now;
    return this.lineage;
  }

  /** For work that unpacks the archive `id`, whose own lineage may be known. */
  async absorb(id: string, known: Lineage | undefined, work: () => Promise<void>): Promise<void> {
    const before = await this.current();
    await work();
    const leadsToVolume = (path: string): boolean =>
      this.tree.sites().some((site) => isWithin(site.path, path));
    const wasBlank = before.base === BLANK.base && Object.keys(before.edits).every(leadsToVolume);
    this.lineage = known && wasBlank ? known : folded(before, id);
    this.listing = await this.tree.scan();
  }

  /** Returns why not, if it cannot. */
  private async restore(
    title: string,
    ingredients: Manifest["ingredients"],
  ): Promise<string | undefined> {
    const { cache, tree } = this;
    const distance = (entry: Entry): string[] =>
      differences(entry, ingredients, tree, this.lineage);
    let reason: string | undefined;
    const damaged = async (name: string): Promise<void> => {
      reason = "its entry was damaged";
      await cache.directory.remove(name);
    };
    for (const entry of await cache.entries.list(digestOf(ingredients), damaged)) {
      if (distance(entry).length > 0 || (entry.archive.zstd && !which("zstd"))) continue;
      const file = await cache.entries.open(entry, tree.host.signal);
      if (!file) {
        await damaged(entry.name);
        continue;
      }
      tree.host.info(`${title}: from the cache`);
      await applyLayer(tree, entry, file).finally(() => file.close());
      await this.individuality.renew(entry.manifest.omitted);
      this.advance(entry.manifest, await tree.scan());
      return undefined;
    }
    const [nearest] = (await cache.entries.list())
      .filter(({ manifest }) => manifest.title === title)
      .map(distance)
      .sort((a, b) => a.length - b.length);
    return reason ?? (nearest?.[0] ? `${nearest[0]} changed` : "it was not done before");
  }

  /** Returns why not, if it must not. */
  private async store(
    { title, asked }: Recipe,
    ingredients: Manifest["ingredients"],
    watched: readonly string[],
  ): Promise<string | undefined> {
    const { tree, individuality, lineage } = this;
    if (!asked && tree.sites().some(({ encrypted }) => encrypted))
      return 'a volume is encrypted; "cache: true" allows it';
    const after = await tree.scan();
    const { changed, removed } = layerBetween(tree, this.listing, after);
    const touched = new Set([...changed, ...removed]);
    const used = [];
    for (const path of watched)
      if (touched.has(path) || !(await wasUnread(tree, path))) used.push(path);

    const files = changed.filter((path) => after.get(path)?.startsWith("f"));
    const { omitted, obstacle } = await individuality.review(files);
    if (obstacle && !asked) return `${obstacle} is a private key`;
    const kept = (path: string): boolean => !omitted.includes(path);
    const ids = [...(await tree.volumes.identifiers()), ...(await individuality.identifiers())];
    const tar = tree.host.scratchPath("layer");
    const [packing, search] = await Promise.allSettled([
      packLayer(tree, changed.filter(kept), tar),
      findTrace(tree, files.filter(kept), ids),
    ]);
    if (packing.status === "rejected" || search.status === "rejected" || search.value)
      await rm(tar, { force: true });
    if (packing.status === "rejected") throw packing.reason;
    if (search.status === "rejected") throw search.reason;
    if (search.value) return `${search.value} holds an id that is new in each build`;

    const manifest: Manifest = {
      id: Entries.newId(),
      ...{ title, ingredients, lineage, used, removed, omitted },
      overwritten: Object.keys(lineage.edits).filter((path) => touched.has(path)),
      esp: asked || changed.some((path) => MINDS_ESP.test(path)) ? espOf(tree) : undefined,
    };
    this.cache.addLater(digestOf(ingredients), manifest, tar);
    this.advance(manifest, after);
    return undefined;
  }

  private advance({ id, overwritten }: Manifest, listing: Listing): void {
    this.lineage = withLayer(this.lineage, id, overwritten);
    this.listing = listing;
  }
}
