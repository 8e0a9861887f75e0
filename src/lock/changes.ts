import type { LockContents, LockedPackage } from "./contents.js";

/** One difference between an old lock and the new one. */
export interface LockChange {
  /** The package's name; or a download's address, or a tarball's name. */
  readonly name: string;
  /** The package's architecture. Undefined for a download or a tarball. */
  readonly architecture?: string;
  /** The versions in the old lock, or for a file its SHA-256. Empty if it was added. */
  readonly from: readonly string[];
  /** The same of the new lock. Empty if it was removed, and equal to `from` if only its bytes changed. */
  readonly to: readonly string[];
}

interface Item {
  readonly name: string;
  readonly architecture?: string;
  /** What to show. */
  readonly version: string;
  readonly sha256?: string;
}

export function changesBetween(old: LockContents, now: LockContents): LockChange[] {
  const [before, after] = [groupsOf(old, now), groupsOf(now, old)];
  const versions = (items: readonly Item[]): string[] =>
    [...new Set(items.map(({ version }) => version))].sort();
  const exactly = (items: readonly Item[]): string =>
    String(items.map(({ version, sha256 = "" }) => `${version} ${sha256}`).sort());
  return [...new Set([...before.keys(), ...after.keys()])].sort().flatMap((key) => {
    const [from = [], to = []] = [before.get(key), after.get(key)];
    const [first] = [...from, ...to];
    if (!first || exactly(from) === exactly(to)) return [];
    const { name, architecture } = first;
    return { name, architecture, from: versions(from), to: versions(to) };
  });
}

export function describeChange({ name, architecture, from, to }: LockChange): string {
  const [before, after] = [from.join(", "), to.join(", ")];
  const subject = architecture ? `${name} (${architecture})` : name;
  if (!before) return `added ${subject} ${after}`;
  if (!after) return `removed ${subject} ${before}`;
  return `changed ${subject} ${before === after ? `${after}: another file` : `${before} -> ${after}`}`;
}

/** The packages that a build with `contents` installs and removes again, while one with `other` keeps them. */
export function droppedIn(contents: LockContents, other: LockContents): LockedPackage[] {
  const keeps = ({ packages }: LockContents, { name, architecture }: LockedPackage): boolean =>
    packages.some(
      (one) => one.name === name && one.architecture === architecture && one.systems.length > 0,
    );
  return contents.packages.filter(
    (entry) => entry.systems.length === 0 && !keeps(contents, entry) && keeps(other, entry),
  );
}

function groupsOf(contents: LockContents, other: LockContents): Map<string, Item[]> {
  const { downloads, tarballs } = contents;
  const dropped = droppedIn(contents, other);
  const packages = contents.packages.filter((entry) => !dropped.includes(entry));
  const items: Item[] = [
    ...packages.map((entry) => ({ ...entry, sha256: entry.file?.sha256 })),
    ...[...downloads, ...tarballs].map(({ name, sha256 }) => ({ name, version: sha256 })),
  ];
  const groups = new Map<string, Item[]>();
  for (const item of items) {
    const key = `${item.name} ${item.architecture ?? ""}`;
    groups.set(key, [...(groups.get(key) ?? []), item]);
  }
  return groups;
}
