import type { FileHandle } from "node:fs/promises";
import { digestOf } from "../host/files/digest.js";
import { isWithin } from "../host/devices/mount-table.js";
import { whenAllEnd } from "../host/when-all-end.js";
import { messageOf } from "../report/errors.js";
import type { Cache } from "./store/cache.js";
import { Entries, type Entry } from "./store/entries.js";
import { hasAny, readFlags, setFlags, unlock } from "./tree/flags.js";
import type { IdentityGuard } from "./identity.js";
import { ingredientsOf, labelsOf, type Ingredients } from "./key.js";
import { applyLayer } from "./layer.js";
import { BLANK, folded, withContentsOf, withEdits, withLayer, type Lineage } from "./lineage.js";
import type { Listing } from "./tree/listing.js";
import { lookUp, type Lookup, type Query } from "./lookup.js";
import { emptyManifest, type Manifest } from "./store/manifest.js";
import type { Recipe } from "./recipe.js";
import { record, type Recorder, type Start } from "./record.js";
import { outsideMount, RuntimeFiles } from "./runtime.js";
import type { Tree } from "./tree/tree.js";

/** Follows one tree through a build, and leaves out work whose result is in the cache. */
export class History {
  private lineage = BLANK;
  /** The tree as it was when `lineage` described it. */
  private listing: Listing = new Map();
  /** Set once the tree could not be read. From then on, all work is done. */
  private hasLostTrack = false;
  private readonly entryIds = new Set<string>();

  constructor(
    private readonly cache: Cache,
    private readonly tree: Tree,
    private readonly guardFor: (recipe: Recipe) => Promise<IdentityGuard>,
  ) {
    tree.host.defer("stop watching files", async () => {
      await tree.endWriteWatch().catch(() => undefined);
    });
  }

  /** Does the work, or puts its stored result in place. */
  async perform(recipe: Recipe, work: () => Promise<void>): Promise<void> {
    const { cache, tree } = this;
    const say = (text: string): void => tree.host.info(`${recipe.title}: ${text}`);
    const outside = outsideMount(tree);
    if (outside) say(`not cached, since ${outside} is mounted from outside the image`);
    let choosing: Promise<string | undefined> | undefined;
    const choice = async (): Promise<string | undefined> => (choosing ??= recipe.choose?.());
    const found = outside ? undefined : await this.track(() => this.find(recipe, choice));
    if (!found) return work();

    const { start, ingredients, lookup } = found;
    if ("entry" in lookup) {
      say("from the cache");
      return this.restore(recipe, start, lookup);
    }
    say(`not in the cache: ${lookup.miss}`);
    await this.track(() => tree.watchWrites());
    const recorder = await this.track(async () => record(start, await choice()));
    await work().finally(() => recorder?.stop());
    if (!recorder) return;
    const obstacle = await cache.tolerate(() => this.store(recipe, ingredients, recorder));
    if (obstacle) say(`not cached, since ${obstacle}`);
    await this.track(() => tree.watchWrites());
  }

  /** The lineage of the tree as it is now. Undefined if that is not known. */
  current(): Promise<Lineage | undefined> {
    return this.track(async () => {
      await this.refresh();
      await this.tree.watchWrites();
      return this.lineage;
    });
  }

  /**
   * Does work that unpacks the archive `id`, whose own lineage may be known. The work returns
   * whether it set any chattr flags.
   */
  async absorb(
    id: string,
    known: Lineage | undefined,
    work: () => Promise<boolean>,
  ): Promise<void> {
    const { tree } = this;
    await this.track(() => this.refresh());
    const before = this.lineage;
    const hasSetFlags = await work();
    await this.trackUnpacked(async () => {
      const leadsToVolume = (path: string): boolean =>
        tree.mountedVolumes().some((volume) => isWithin(volume.path, path));
      const wasBlank = before.base === BLANK.base && Object.keys(before.edits).every(leadsToVolume);
      this.listing = await tree.scan();
      const flags = hasSetFlags || hasAny(before.flags) ? await readFlags(tree, this.listing) : {};
      this.lineage = { ...(known && wasBlank ? known : folded(before, id)), flags };
      await tree.watchWrites();
    });
  }

  private async refresh(): Promise<void> {
    const now = await this.tree.scan();
    this.lineage = await withEdits(this.lineage, this.tree, this.listing, now);
    this.listing = now;
  }

  private async find(
    recipe: Recipe,
    choice: Query["choice"],
  ): Promise<{ start: Start; ingredients: Ingredients; lookup: Lookup }> {
    const { tree } = this;
    const [, runtime, guard, labels] = await whenAllEnd([
      this.refresh(),
      RuntimeFiles.read(tree),
      this.guardFor(recipe),
      labelsOf(tree),
    ]);
    const { lineage, listing } = this;
    const ingredients = await ingredientsOf(recipe, tree, lineage, runtime.ingredients, labels);
    const lookup = await lookUp(this.cache, {
      ...{ title: recipe.title, ingredients, tree, lineage, choice },
      ownInputs: Object.keys(recipe.inputs),
      taken: this.entryIds,
    });
    return { start: { tree, listing, lineage, runtime, guard }, ingredients, lookup };
  }

  private async restore(
    { countsAsEdits }: Recipe,
    start: Start,
    { entry, file }: { entry: Entry; file: FileHandle },
  ): Promise<void> {
    const { tree, lineage, runtime, guard } = start;
    const { manifest, archive } = entry;
    try {
      await unlock(tree, lineage.flags);
      await applyLayer(tree, manifest.removed, { input: file.fd, zstd: archive.zstd });
      await runtime.restore(manifest.runtime);
      await guard.renew(manifest.renewals);
      if (hasAny(lineage.flags) || hasAny(manifest.flags)) await setFlags(tree, manifest.flags);
    } catch (error) {
      // Half of the result is in place, so the step cannot run now. The next build will run it.
      tree.host.signal.throwIfAborted();
      await this.cache.tolerate(() => this.cache.directory.remove(entry.name));
      throw error;
    } finally {
      await file.close();
    }
    await this.trackUnpacked(async () => {
      this.entryIds.add(manifest.id);
      if (!countsAsEdits) this.advance(manifest, await tree.scan());
      await tree.watchWrites();
    });
  }

  /** Stores what the step did. If that must not be kept, it stores and returns the reason. */
  private async store(
    { title, asked, countsAsEdits, obstacle }: Recipe,
    ingredients: Ingredients,
    recorder: Recorder,
  ): Promise<string | undefined> {
    if (!asked && this.tree.mountedVolumes().some(({ encrypted }) => encrypted))
      return 'a volume is encrypted; "cache: true" allows it';
    const reason = await obstacle?.();
    if (reason) return reason;
    const key = digestOf(ingredients);
    const recording = await recorder.finish();
    if (typeof recording === "string") {
      // One id serves all refusals under a key, so that they do not pile up.
      const note = { ...emptyManifest(key.slice(0, 32), title), ingredients, refusal: recording };
      this.entryIds.add(note.id);
      await this.cache.add(key, { ...note, lineage: withContentsOf(this.lineage, []) });
      return recording;
    }
    const manifest = {
      ...emptyManifest(Entries.newId(), title),
      ingredients,
      ...recording.changes,
      lineage: withContentsOf(this.lineage, recording.changes.used),
    };
    this.cache.addLater(key, manifest, recording.tar);
    this.entryIds.add(manifest.id);
    if (!countsAsEdits) this.advance(manifest, recording.listing);
    return undefined;
  }

  private advance(manifest: Manifest, listing: Listing): void {
    this.lineage = withLayer(this.lineage, manifest);
    this.listing = listing;
  }

  /** Like `track`. Meanwhile another core writes out what was unpacked, which must be done anyway. */
  private async trackUnpacked(work: () => Promise<void>): Promise<void> {
    await whenAllEnd([this.track(work), this.tree.flush()]);
  }

  /** Does some of the cache's own bookkeeping. A failure turns the cache off, but is no error. */
  private async track<T>(work: () => Promise<T>): Promise<T | undefined> {
    if (this.hasLostTrack) return undefined;
    try {
      return await work();
    } catch (error) {
      this.tree.host.signal.throwIfAborted();
      this.hasLostTrack = true;
      this.tree.host.warn(`going on without the cache: ${messageOf(error)}`);
      return undefined;
    }
  }
}
