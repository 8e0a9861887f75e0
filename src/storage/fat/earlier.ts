import type { BigIntStats } from "node:fs";
import { lstat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { foldName } from "./names.js";
import { walk, type FatNode } from "./node.js";
import { isDirectory, type Listing } from "./read.js";

/** For each path that was copied from the volume to the stage, the state of the copy. */
export type Stamps = ReadonlyMap<string, string>;

export async function stampCopies({ entries }: Listing, stage: string): Promise<Stamps> {
  const stamps = new Map<string, string>();
  for (const path of entries.keys())
    stamps.set(path, stamp(await lstat(join(stage, path), { bigint: true })));
  return stamps;
}

/**
 * Carries what the volume holds over to `top`. A file that no step changed keeps its clusters,
 * which a boot loader may have noted. One that a script wrote straight to the device stays too.
 */
export function keepEarlier(top: FatNode, present: Listing, stamps: Stamps): void {
  const nodes = new Map([...walk(top)].map(([path, node]) => [foldName(path), node]));
  nodes.set("/", top);
  for (const [path, entry] of present.entries) {
    const siblings = nodes.get(foldName(dirname(path)))?.children;
    const key = foldName(entry.name);
    const staged = siblings?.get(key);
    const wasDeleted = !staged && stamps.has(path);
    if (!siblings || wasDeleted) continue;
    const isUnchanged = !staged?.source || stamp(staged.source.stats) === stamps.get(path);
    let node: FatNode = { ...entry, shownPath: join(top.shownPath, path) };
    if (staged && (staged.children || !isUnchanged)) {
      const isSameKind = isDirectory(entry) === isDirectory(staged);
      node = isSameKind ? { ...staged, attributes: entry.attributes } : staged;
    } else if (isDirectory(entry)) node = { ...node, children: new Map(), cluster: undefined };
    siblings.set(key, node);
    nodes.set(foldName(path), node);
  }
}

function stamp({ ino, size, mtimeNs, ctimeNs }: BigIntStats): string {
  return [ino, size, mtimeNs, ctimeNs].join(" ");
}
