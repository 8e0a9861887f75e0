import { readdir, readlink, lstat, realpath } from "node:fs/promises";
import { hostname, machine, release } from "node:os";
import { join } from "node:path";
import { mayMakeDevices } from "../host/machine/capabilities.js";
import { ESP_PATHS } from "../host/devices/esp-paths.js";
import { digestFile, digestOf } from "../host/files/digest.js";
import { VERSION } from "../host/version.js";
import { shapesOf, type Lineage } from "./lineage.js";
import { shown } from "./tree/listing.js";
import { MANIFEST_VERSION, type Manifest } from "./store/manifest.js";
import type { Recipe } from "./recipe.js";
import type { Tree, TreeVolume } from "./tree/tree.js";

const KERNEL = "the host's kernel";
const EDITS = "what earlier steps wrote";
const FLAGS = "the chattr flags";

export type Ingredients = Manifest["ingredients"];

/** The labels of a tree's volumes, other than the ESP's, in the order of their paths. */
export function labelsOf(tree: Tree): Promise<(string | undefined)[]> {
  const others = sortedVolumes(tree).filter(({ path }) => !ESP_PATHS.includes(path));
  return Promise.all(others.map(async (volume) => volume.label?.()));
}

function sortedVolumes(tree: Tree): TreeVolume[] {
  return tree.mountedVolumes().toSorted((a, b) => (a.path < b.path ? -1 : 1));
}

/** A stage is in memory or on disk according to its size, and gives the same files either way. */
function isStaged({ type, mountedType }: TreeVolume): boolean {
  return type !== mountedType;
}

/** The parts of an entry's key, with causes before their effects. `runtime` describes /run. */
export async function ingredientsOf(
  recipe: Recipe,
  tree: Tree,
  lineage: Lineage,
  runtime: Readonly<Record<string, unknown>>,
  labels: readonly (string | undefined)[],
): Promise<Ingredients> {
  const files: Record<string, string> = {};
  for (const path of recipe.files ?? [])
    files[`the file ${path}`] = await digestPath(await realpath(path));
  const volumes = sortedVolumes(tree);
  const esps = volumes.filter(({ path }) => ESP_PATHS.includes(path));
  const others = volumes.filter((volume) => !esps.includes(volume));
  const parts = {
    "the step": recipe.title,
    "the version of vmdb2-ts": VERSION,
    "the step's version": [MANIFEST_VERSION, recipe.version],
    ...recipe.inputs,
    ...files,
    ...recipe.common,
    [KERNEL]: [release(), machine()],
    "the host's name": tree.host.own.hostName ? "" : hostname(),
    "what is mounted": [
      others.map(({ path, type, options = [] }) => [path, type, ...options]),
      tree.foreignMounts(),
    ],
    "a volume's label": labels,
    "the way of building": [mayMakeDevices(), others.map(isStaged)],
    "the EFI system partition": recipe.ignoresEsp
      ? []
      : esps.map((esp) => [esp.path, esp.type, isStaged(esp)]),
    "an earlier step's result": lineage.base,
    [EDITS]: shapesOf(lineage),
    [FLAGS]: lineage.flags,
    ...runtime,
  };
  return Object.fromEntries(Object.entries(parts).map(([name, value]) => [name, digestOf(value)]));
}

/** What has changed since an entry was made. If nothing has, the entry applies. */
export function differences(manifest: Manifest, ingredients: Ingredients, ours: Lineage): string[] {
  const { edits = {}, flags = {}, lists } = manifest.lineage ?? {};
  const reshaped = Object.keys({ ...ours.edits, ...edits }).findLast(
    (path) => ours.edits[path]?.shape !== edits[path]?.shape,
  );
  const reflagged = Object.keys({ ...ours.flags, ...flags }).find(
    (path) => ours.flags[path] !== flags[path],
  );
  const detailed: Record<string, string | undefined> = {
    [EDITS]: reshaped && shown(reshaped),
    [FLAGS]: reflagged && `${FLAGS} of ${shown(reflagged)}`,
  };
  // The first difference is given as the reason for a miss. So a variable that is no longer set goes
  // among the other variables, ahead of the changes that it may have caused.
  const names = Object.keys(ingredients);
  const gone = Object.keys(manifest.ingredients).filter((name) => !(name in ingredients));
  const changed = names
    .toSpliced(names.indexOf(KERNEL), 0, ...gone)
    .filter((name) => ingredients[name] !== manifest.ingredients[name]);
  const rewritten = manifest.used.find(
    (path) => ours.edits[path]?.contents !== edits[path]?.contents,
  );
  return [
    ...changed.map((name) => detailed[name] ?? name),
    ...(rewritten ? [shown(rewritten)] : []),
    ...(manifest.usedLists && lists !== ours.lists ? ["a package list that it reads"] : []),
  ];
}

async function digestPath(path: string): Promise<string> {
  const stats = await lstat(path);
  if (stats.isSymbolicLink()) return readlink(path);
  if (!stats.isDirectory())
    return `${stats.mode & 0o111} ${stats.isFile() ? await digestFile(path) : ""}`;
  const entries = [];
  for (const name of (await readdir(path)).sort())
    entries.push([name, await digestPath(join(path, name))]);
  return digestOf(entries);
}
