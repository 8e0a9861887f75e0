import { readdir, readlink, lstat, realpath } from "node:fs/promises";
import { join } from "node:path";
import { mayMakeDevices } from "../host/capabilities.js";
import { digestFile, digestOf } from "../host/digest.js";
import { VERSION } from "../host/version.js";
import type { Entry } from "./entries.js";
import { ESP_PATHS, shapesOf, type Lineage } from "./lineage.js";
import type { Recipe } from "./recipe.js";
import type { Tree } from "./tree.js";

const EARLIER = "an earlier step's result";
const EDITS = "what earlier steps wrote";
/** The variables that steer package scripts. */
const STEERING = /^(DEB|DPKG_|UCF_|SYSTEMD_|INITRD$|SOURCE_DATE_EPOCH$)/;

/** The parts of an entry's key. */
export async function ingredientsOf(
  recipe: Recipe,
  tree: Tree,
  lineage: Lineage,
): Promise<Record<string, string>> {
  const files: Record<string, string> = {};
  for (const path of recipe.files ?? [])
    files[`the file ${path}`] = await digestPath(await realpath(path));
  const parts = {
    "the step": recipe.title,
    "the step's version": [VERSION, recipe.version],
    ...recipe.inputs,
    ...files,
    "the environment": Object.entries(process.env)
      .filter(([name]) => STEERING.test(name))
      .sort(),
    "the way of building": mayMakeDevices(),
    "what is mounted": [
      tree
        .sites()
        .flatMap(({ path, type }) => (ESP_PATHS.includes(path) ? [] : `${path} ${type}`))
        .sort(),
      tree.foreignMounts(),
    ],
    [EARLIER]: lineage.base,
    [EDITS]: shapesOf(lineage),
  };
  return Object.fromEntries(Object.entries(parts).map(([name, value]) => [name, digestOf(value)]));
}

export function espOf(tree: Tree): string {
  return tree.sites().find(({ path }) => ESP_PATHS.includes(path))?.path ?? "";
}

/** What stands between an entry and the present build; nothing, if it can be used. */
export function differences(
  { manifest }: Entry,
  ingredients: Readonly<Record<string, string>>,
  tree: Tree,
  { edits }: Lineage,
): string[] {
  const theirs = manifest.lineage?.edits ?? {};
  const shown = (path: string): string => Buffer.from(path, "latin1").toString();
  const reshaped = (): string =>
    [...Object.keys(edits), ...Object.keys(theirs)].findLast(
      (path) => edits[path]?.shape !== theirs[path]?.shape,
    ) ?? EDITS;
  return [
    ...Object.keys({ ...ingredients, ...manifest.ingredients })
      .filter((name) => ingredients[name] !== manifest.ingredients[name])
      .map((name) => (name === EDITS ? shown(reshaped()) : name)),
    ...manifest.used
      .filter((path) => edits[path]?.contents !== theirs[path]?.contents)
      .slice(0, 1)
      .map(shown),
    ...((manifest.esp ?? espOf(tree)) === espOf(tree) ? [] : ["the EFI system partition"]),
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
