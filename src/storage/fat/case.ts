import { readFile } from "node:fs/promises";
import { BuildError } from "../../report/errors.js";
import type { Journal } from "./journal.js";
import type { FatNode } from "./node.js";

/**
 * Adds a node to a directory. FAT takes names that differ only in case for one name, which keeps
 * its first spelling. Where two directories become one, the first may have been in either.
 */
export async function addNode(
  children: Map<string, FatNode>,
  key: string,
  node: FatNode,
  journal: Journal,
): Promise<void> {
  const present = children.get(key);
  if (!present) return void children.set(key, node);
  const isOlder = (node.made ?? 0n) < (present.made ?? 0n);
  const [first, second] = isOlder ? [node, present] : [present, node];
  if (first.children && second.children) {
    for (const [name, child] of second.children)
      await addNode(first.children, name, child, journal);
    children.set(key, first);
  } else children.set(key, await mergeFiles(first, second, journal));
}

async function mergeFiles(one: FatNode, other: FatNode, journal: Journal): Promise<FatNode> {
  const both = `${one.shownPath} and ${other.shownPath} are one name on FAT`;
  const hint = "spell the name in one way, in the same case and with no dot at the end";
  if (one.children || other.children || !one.source || !other.source)
    throw new BuildError(`${both}, but only one of them is a directory`, { hint });
  const [a, b] = [one.source, other.source];
  const [aBytes, bBytes] = [await readFile(a.path), await readFile(b.path)];
  // Nothing shows whether the second write replaced the file or added to it. But nobody adds one
  // EFI program to another, and Debian's systemd-boot writes BOOTX64.efi over BOOTX64.EFI.
  const arePrograms = [aBytes, bBytes].every((bytes) => bytes.toString("latin1", 0, 2) === "MZ");
  if (!arePrograms && !aBytes.equals(bBytes)) {
    throw new BuildError(
      `${both}, but their contents differ, and the build cannot tell what FAT would have kept`,
      { hint },
    );
  }
  const lead = a.stats.ctimeNs - b.stats.ctimeNs;
  const isOneLater = lead === 0n ? journal.changedAfter(a.path, b.path) : lead > 0n;
  return { ...(isOneLater ? one : other), name: one.name, made: one.made };
}
