import { readOwnership, type Claim } from "../system/owners.js";
import { compareVersions, type Package } from "../system/packages.js";
import { contentsOf, find, typeOf, type Node } from "../../storage/read/tree.js";
import type { Difference } from "./files.js";

export interface PackageChange {
  readonly change: "added" | "removed" | "upgraded" | "downgraded" | "changed";
  readonly before?: Package;
  readonly after?: Package;
}

/** Pairs packages by name, and by architecture too where a system has a name more than once. */
export function comparePackages(
  olds: readonly Package[],
  news: readonly Package[],
): PackageChange[] {
  const repeated = new Set(
    [olds, news]
      .flatMap((list) => list.filter(({ name }, at) => name === list[at + 1]?.name))
      .map(({ name }) => name),
  );
  const index = (list: readonly Package[]): Map<string, Package> =>
    new Map(
      list.map((each) => [
        repeated.has(each.name) ? `${each.name}:${each.architecture}` : each.name,
        each,
      ]),
    );
  const [old, current] = [index(olds), index(news)];
  return [...new Set([...old.keys(), ...current.keys()])].sort().flatMap((key): PackageChange[] => {
    const [before, after] = [old.get(key), current.get(key)];
    if (!before || !after) return [{ change: before ? "removed" : "added", before, after }];
    if (before.version === after.version && before.architecture === after.architecture) return [];
    const order = compareVersions(before.version, after.version);
    return [
      { change: order < 0 ? "upgraded" : order > 0 ? "downgraded" : "changed", before, after },
    ];
  });
}

/**
 * Finds the differences that a change of packages explains. On each side that has the file, it must
 * belong to a package that changed, and be as that package shipped it.
 */
export async function explain(
  differences: readonly Difference[],
  changes: readonly PackageChange[],
  roots: { readonly before?: Node; readonly after?: Node },
  signal: AbortSignal,
): Promise<Map<Difference, PackageChange>> {
  // dpkg records no modes, owners or attributes, so it cannot vouch for a change of those.
  const candidates = differences.filter(
    ({ aspects }) => !aspects.some((aspect) => ["mode", "owner", "attributes"].includes(aspect)),
  );
  const shipped = new Map<Node, PackageChange>();
  const deleted = new Set<Node | undefined>();
  for (const side of ["before", "after"] as const) {
    const root = roots[side];
    if (!root) continue;
    const changeOf = new Map(
      changes.flatMap((change) => (change[side] ? [[change[side], change]] : [])),
    );
    const { claims, missing } = await readOwnership(root, [...changeOf.keys()]);
    // A file that its package lists was deleted by something else.
    const otherRoot = roots[side === "before" ? "after" : "before"];
    if (otherRoot) for (const path of missing) deleted.add(find(otherRoot, path, false));
    const accept = (node: Node): void => {
      shipped.set(node, changeOf.get((claims.get(node) as Claim).owner) as PackageChange);
    };
    const summed = [];
    for (const difference of candidates) {
      const node = difference[side];
      const claim = node && claims.get(node);
      if (!claim) continue;
      if (claim.md5 && typeOf(node) === "file") summed.push(node);
      else if (claim.isRecord || isPlausible(difference, node, root, claims)) accept(node);
    }
    for await (const [node, content] of contentsOf(summed))
      if ((await content.md5(signal)) === claims.get(node)?.md5) accept(node);
  }

  const explained = new Map<Difference, PackageChange>();
  for (const difference of candidates) {
    const causes = [difference.after, difference.before].flatMap((node) =>
      node ? [deleted.has(node) ? undefined : shipped.get(node)] : [],
    );
    if (causes[0] && causes.every(Boolean)) explained.set(difference, causes[0]);
  }
  return explained;
}

/** dpkg records no targets either. A symlink that changed must lead to a file of its own package. */
function isPlausible(
  { path, before, after }: Difference,
  node: Node,
  root: Node,
  claims: ReadonlyMap<Node, Claim>,
): boolean {
  if (claims.get(node)?.md5) return false;
  if (typeOf(node) !== "symlink") return typeOf(node) === "directory";
  if (!before || !after) return true;
  const target = find(root, path);
  return target !== undefined && claims.get(target)?.owner === claims.get(node)?.owner;
}
