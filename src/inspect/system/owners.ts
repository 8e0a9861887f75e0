import { contentsOf, find, readFile, typeOf, type Node } from "../../storage/read/tree.js";
import type { Package } from "./packages.js";

const INFO = "/var/lib/dpkg/info";

/** What dpkg records of one file. */
export interface Claim {
  readonly owner: Package;
  /** The MD5 with which it was shipped. */
  md5?: string;
  /** It is one of dpkg's own files about the package. */
  readonly isRecord?: boolean;
}

export interface Ownership {
  readonly claims: ReadonlyMap<Node, Claim>;
  /** The paths that the packages list, but that are not there. */
  readonly missing: readonly string[];
}

/**
 * Finds the files of some packages. They are keyed by node, since dpkg may know a file by a path that
 * leads through a symlink, such as /bin/ls.
 */
export async function readOwnership(root: Node, packages: readonly Package[]): Promise<Ownership> {
  const claims = new Map<Node, Claim>();
  const missing: string[] = [];
  if (packages.length === 0) return { claims, missing };
  const byStem = new Map(
    packages.flatMap((each) =>
      [each.name, `${each.name}:${each.architecture}`].map((stem) => [stem, each]),
    ),
  );
  const lists = new Map<Node, { owner: Package; hasSums: boolean }>();
  for (const [name, node] of find(root, INFO)?.children ?? []) {
    const [, stem = "", kind] = /^(.*)\.([^.]*)$/.exec(name) ?? [];
    const owner = byStem.get(stem);
    if (!owner || typeOf(node) !== "file") continue;
    claims.set(node, { owner, isRecord: true });
    if (kind === "list" || kind === "md5sums") lists.set(node, { owner, hasSums: kind !== "list" });
  }

  const diversions = await readDiversions(root);
  const divert = (path: string, { name }: Package): string => {
    const diversion = diversions.get(path);
    return diversion && diversion.by !== name ? diversion.to : path;
  };
  // A sum counts only for a file that its package still lists, so the lists are read first.
  for (const areSums of [false, true]) {
    const files = [...lists].filter(([, { hasSums }]) => hasSums === areSums).map(([node]) => node);
    for await (const [file, content] of contentsOf(files)) {
      const { owner } = lists.get(file) as { owner: Package };
      for (const line of content.read().toString("latin1").split("\n").filter(Boolean)) {
        const path = areSums ? line.slice(34).replace(/^(\.?\/)?/, "/") : line;
        const node = find(root, divert(path, owner), false);
        const claim = node && claims.get(node);
        if (areSums) {
          if (claim?.owner === owner) claim.md5 = line.slice(0, 32);
        } else if (node) claims.set(node, { owner, md5: owner.conffiles.get(path) });
        else missing.push(divert(path, owner));
      }
    }
  }
  return { claims, missing };
}

async function readDiversions(root: Node): Promise<Map<string, { to: string; by: string }>> {
  const records = (await readFile(root, "/var/lib/dpkg/diversions")).matchAll(
    /(.*)\n(.*)\n(.*)\n/g,
  );
  return new Map([...records].map(([, from = "", to = "", by = ""]) => [from, { to, by }]));
}
