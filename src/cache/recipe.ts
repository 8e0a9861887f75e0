import { readdir, readlink, lstat, realpath } from "node:fs/promises";
import { join } from "node:path";
import { mayMakeDevices } from "../host/capabilities.js";
import { digestFile, digestOf } from "../host/digest.js";
import { VERSION } from "../host/version.js";
import type { Entry } from "./entries.js";
import { ESP_PATHS, shapesOf, type Lineage } from "./lineage.js";
import type { Tree } from "./tree.js";

/** All that some work depends on, apart from the tree that it starts from. */
export interface Recipe {
  /** What to call it in messages and in `cache list`. */
  readonly title: string;
  /** Raise it when the work starts to give other results. */
  readonly version?: number | string;
  /** Each goes under the words that explain a miss: "the package list". */
  readonly inputs: Readonly<Record<string, unknown>>;
  /** Files or directories on the host. */
  readonly files?: readonly string[];
  /**
   * What the spec said. True allows keys, passwords and the contents of encrypted volumes into the
   * cache; with false the work is always done.
   */
  readonly asked?: boolean;
}

const EARLIER = "an earlier step's result";
const EDITS = "what earlier steps wrote";
/** The variables that steer package scripts. */
const STEERING = /^(DEB|DPKG_|UCF_|SYSTEMD_|INITRD$|SOURCE_DATE_EPOCH$)/;

/** The recipe of a script: its text, and the variables of the environment that it names. */
export function scriptRecipe(title: string, script: string, asked: boolean): Recipe {
  const named = [...script.matchAll(/\$\{?(\w+)/g)].map(([, name = ""]) => process.env[name]);
  return {
    title,
    asked,
    inputs: { "the script": script, "a variable that the script names": named },
  };
}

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
