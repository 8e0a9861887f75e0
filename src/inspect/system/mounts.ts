import type { Volume } from "../image/volumes.js";
import { decode, find, trail, walk, type Filesystem, type Node } from "../../storage/read/tree.js";
import { mountedBy, namesArea, readFstab, type FstabEntry } from "./fstab.js";

const SIGNS_OF_A_SYSTEM = [
  "/etc/fstab",
  "/etc/os-release",
  "/usr/lib/os-release",
  "/var/lib/dpkg/status",
];

export interface Tree {
  /** Empty for the first system, or for an image's only filesystem. Otherwise, such as "partition 3". */
  readonly name: string;
  readonly root: Node;
  readonly isSystem: boolean;
}

/** Each readable file of an image is in exactly one of the trees. */
export interface Layout {
  readonly trees: readonly Tree[];
  readonly mountPoints: ReadonlyMap<Volume, readonly string[]>;
}

/** Puts the volumes together as the fstab of each system says. This moves their nodes. */
export async function mountAll(volumes: readonly Volume[]): Promise<Layout> {
  const trees: Tree[] = [];
  const mountPoints = new Map(volumes.map((volume) => [volume, [] as string[]]));
  const placed = new Set<Node>();
  const parents = parentsOfSubvolumes(volumes);
  const place = (node: Node): void => {
    placed.add(node);
    removeChild(parents.get(node), node);
  };

  for (const volume of volumes) {
    const { filesystem, area } = volume;
    const root = filesystem && (await findSystem(filesystem));
    if (!root || placed.has(root)) continue;
    const name = trees.length === 0 ? "" : `partition ${area.number}`;
    // Every source is looked up first, since a subvolume loses its path once it is moved.
    const mounts = (await readFstab(root)).flatMap((entry) => sourceOf(entry, volumes) ?? []);
    trees.push({ name, root, isSystem: true });
    place(root);
    mountPoints.get(volume)?.push("/");
    for (const { point, source, node } of mounts) {
      const nodes = trail(root, point) ?? [];
      const [parent, covered] = [nodes.at(-2), nodes.at(-1)];
      if (!parent?.children || !covered?.children) continue;
      if (node && node !== covered) {
        if (placed.has(node) || nodes.includes(node)) continue;
        place(node);
        parent.children.set(nameOf(parent, covered) ?? "", node);
        let hidden = `${name} beneath ${decode(point)}`.trim();
        // Several volumes may be mounted at one place.
        while (trees.some((tree) => tree.name === hidden)) hidden += " again";
        if (covered.children.size > 0) trees.push({ name: hidden, root: covered, isSystem: false });
      }
      if (node) placed.add(node);
      mountPoints.get(source)?.push(decode(point));
    }
  }

  const readable = volumes.filter(({ filesystem }) => filesystem);
  for (const { filesystem, area } of readable) {
    if (!filesystem || placed.has(filesystem.root)) continue;
    const isAlone = readable.length === 1 && trees.length === 0;
    const hasSystem = trees.some(({ root }) => root.reader === filesystem.root.reader);
    const parts = [area.number && `partition ${area.number}`, hasSystem && "top level"];
    const name = isAlone ? "" : parts.filter(Boolean).join(", ");
    trees.push({ name, root: filesystem.root, isSystem: false });
  }
  return { trees, mountPoints };
}

function sourceOf(entry: FstabEntry, volumes: readonly Volume[]) {
  const source = volumes.find(({ area }) => namesArea(entry, area));
  if (!source) return undefined;
  const node = source.filesystem && mountedBy(entry, source.filesystem);
  if (source.filesystem && !node?.children) return undefined;
  return { point: entry.point, source, node };
}

/** Among subvolumes, one whose own fstab names it as the root wins over its snapshots. */
async function findSystem(filesystem: Filesystem): Promise<Node | undefined> {
  const { root, defaultRoot = root, subvolumes } = filesystem;
  const candidates = [...new Set([defaultRoot, ...(subvolumes?.values() ?? [])])].filter((node) =>
    SIGNS_OF_A_SYSTEM.some((path) => find(node, path, false)),
  );
  for (const candidate of candidates.length > 1 ? candidates : []) {
    const entry = (await readFstab(candidate)).find(({ point }) => point === "/");
    if (entry && mountedBy(entry, filesystem) === candidate) return candidate;
  }
  return candidates[0];
}

function parentsOfSubvolumes(volumes: readonly Volume[]): Map<Node, Node> {
  const parents = new Map<Node, Node>();
  for (const { filesystem } of volumes) {
    if (!filesystem?.subvolumes) continue;
    const tops = new Set(filesystem.subvolumes.values());
    for (const [, node] of walk(filesystem.root))
      for (const child of node.children?.values() ?? [])
        if (tops.has(child)) parents.set(child, node);
  }
  return parents;
}

function nameOf(parent: Node, child: Node): string | undefined {
  return [...(parent.children ?? [])].find(([, node]) => node === child)?.[0];
}

function removeChild(parent: Node | undefined, child: Node): void {
  parent?.children?.delete(nameOf(parent, child) ?? "");
}
