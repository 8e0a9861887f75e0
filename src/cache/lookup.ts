import type { FileHandle } from "node:fs/promises";
import { digestOf } from "../host/files/digest.js";
import { which } from "../host/process/environment.js";
import { digestAttributes } from "./tree/attributes.js";
import type { Cache } from "./store/cache.js";
import type { Entry } from "./store/entries.js";
import { differences, type Ingredients } from "./key.js";
import type { Lineage } from "./lineage.js";
import { emptyManifest, MANIFEST_VERSION, type Manifest } from "./store/manifest.js";
import type { Tree } from "./tree/tree.js";

export interface Query {
  readonly title: string;
  readonly ingredients: Ingredients;
  /** The names of the ingredients that tell this step from others with its title. */
  readonly ownInputs: readonly string[];
  readonly tree: Tree;
  readonly lineage: Lineage;
  /** The ids of the entries that other steps of this build made or used. */
  readonly taken: ReadonlySet<string>;
  /** What apt would do today, as a manifest's `choice` has it. */
  readonly choice: () => Promise<string | undefined>;
}

/** `file` is the entry, verified and open at its archive. */
export type Lookup =
  { readonly entry: Entry; readonly file: FileHandle } | { readonly miss: string };

/** Finds the entry that applies to a step, or else the reason why none does. */
export async function lookUp(cache: Cache, query: Query): Promise<Lookup> {
  const { ingredients, lineage, tree } = query;
  let miss: string | undefined;
  const damaged = async (name: string): Promise<void> => {
    miss = "its entry was damaged";
    await cache.directory.remove(name);
  };
  for (const entry of await cache.entries.list(digestOf(ingredients), damaged)) {
    const { refusal, marked } = entry.manifest;
    if (refusal || differences(entry.manifest, ingredients, lineage).length > 0) continue;
    if (entry.archive.zstd && !which("zstd")) miss = "its entry needs zstd, which this host lacks";
    else if (marked && marked.digest !== (await digestAttributes(tree, marked.paths)))
      miss = "a directory's extended attributes changed";
    else if (!(await choosesAlike(cache, entry.manifest, query)))
      miss = "what apt chooses to install changed";
    else {
      const file = await cache.entries.open(entry, tree.host.signal);
      if (file) return { entry, file };
      await damaged(entry.name);
    }
  }
  return { miss: miss ?? explainMiss(await cache.entries.list(), query) };
}

/** Whether today's lists lead apt to the choice that it made for an entry. */
async function choosesAlike(cache: Cache, manifest: Manifest, query: Query): Promise<boolean> {
  const { lists } = query.lineage;
  if (manifest.choice === undefined || manifest.lineage?.lists === lists) return true;
  // apt takes seconds to choose, so an empty entry spares the day's later builds from asking it.
  const key = digestOf(["the same choice", manifest.id, lists]);
  if ((await cache.entries.list(key)).length > 0) return true;
  if ((await query.choice()) !== manifest.choice) return false;
  await cache.add(key, emptyManifest(key.slice(0, 32), `${manifest.title}, with newer lists`));
  return true;
}

/** Compares the step with the entry that is most likely its own last result. */
function explainMiss(entries: readonly Entry[], query: Query): string {
  const { title, ingredients, ownInputs, lineage, taken } = query;
  const manifests = entries
    .map(({ manifest }) => manifest)
    .filter((manifest) => manifest.title === title && !taken.has(manifest.id));
  const [nearest] = manifests
    .filter(({ version }) => version === MANIFEST_VERSION)
    .map((manifest) => ({
      refusal: manifest.refusal,
      changes: differences(manifest, ingredients, lineage),
      otherInputs: ownInputs.filter((name) => manifest.ingredients[name] !== ingredients[name]),
    }))
    .sort(
      (a, b) => a.otherInputs.length - b.otherInputs.length || a.changes.length - b.changes.length,
    );
  if (nearest?.changes[0]) return `${nearest.changes[0]} changed`;
  if (nearest?.refusal) return "its last result could not be kept";
  return manifests.length > 0
    ? "its entry is from another release"
    : "no earlier result of it is stored";
}
