import { whenAllEnd } from "../../host/when-all-end.js";
import { openImage, type Image } from "../open.js";
import { describeVolume, REPORT_VERSION, type PartitionReport } from "../inspect.js";
import { directorySizes } from "../system/sizes.js";
import { decode, typeOf, type FileType, type Node } from "../../storage/read/tree.js";
import { Workspace } from "../../storage/read/workspace.js";
import { compareTrees, type Aspect, type Difference } from "./files.js";
import { comparePackages, explain, type PackageChange } from "./packages.js";
import {
  compareDisks,
  comparePartitions,
  type DiskChange,
  type PartitionChange,
} from "./partitions.js";

export interface FileState {
  readonly partition: number;
  readonly type: FileType;
  /** Four octal digits. */
  readonly mode: string;
  readonly uid: number;
  readonly gid: number;
  readonly size: number;
  readonly target?: string;
  /** Its extended attributes. A value that is not plain text is "0x" and its bytes. */
  readonly attributes?: Readonly<Record<string, string>>;
}

export interface FileReport {
  readonly tree: string;
  readonly path: string;
  readonly change: "added" | "removed" | "changed";
  readonly differences: readonly Aspect[];
  readonly old?: FileState;
  readonly new?: FileState;
}

export interface PackageReport {
  readonly tree: string;
  readonly name: string;
  readonly architecture: string;
  readonly change: PackageChange["change"];
  readonly old?: string;
  readonly new?: string;
  readonly growth: number;
  /** The files that this change explains. */
  readonly files: readonly FileReport[];
}

export interface Comparison {
  readonly version: number;
  readonly old: string;
  readonly new: string;
  readonly same: boolean;
  readonly disk: readonly DiskChange[];
  readonly partitions: readonly PartitionChange[];
  /** The volumes whose files could not be read, or may be out of date. */
  readonly unread: readonly (PartitionReport & { readonly image: "old" | "new" })[];
  readonly packages: readonly PackageReport[];
  /** The files that no change of packages explains. */
  readonly files: readonly FileReport[];
  /** The largest change first. */
  readonly directories: readonly { tree: string; path: string; growth: number }[];
}

export function compareImages(
  oldName: string,
  newName: string,
  signal: AbortSignal,
): Promise<Comparison> {
  return Workspace.use(signal, async (space) => {
    const opening = [oldName, newName].map((name) => openImage(space, name));
    const [old, current] = (await whenAllEnd(opening)) as [Image, Image];
    const partitions = await comparePartitions(old, current, signal);
    const disk = await compareDisks(old, current, partitions, signal);
    const results = [];
    for (const tree of new Set([...old.trees, ...current.trees].map(({ name }) => name)))
      results.push(await compareTree(tree, old, current, signal));
    const packages = results.flatMap((result) => result.packages);
    const files = results.flatMap((result) => result.files);
    const directories = results.flatMap((result) => result.directories);
    return {
      version: REPORT_VERSION,
      old: oldName,
      new: newName,
      same: [disk, partitions, packages, files].every(({ length }) => length === 0),
      disk,
      partitions,
      unread: [...unreadIn(old, "old"), ...unreadIn(current, "new")],
      packages,
      files,
      directories: directories.sort((a, b) => Math.abs(b.growth) - Math.abs(a.growth)),
    };
  });
}

async function compareTree(tree: string, old: Image, current: Image, signal: AbortSignal) {
  const [before, after] = [old, current].map(
    ({ trees }) => trees.find(({ name }) => name === tree)?.root,
  );
  const differences = await compareTrees(before, after, signal);
  const changes = comparePackages(old.packages.get(tree) ?? [], current.packages.get(tree) ?? []);
  const causes = await explain(differences, changes, { before, after }, signal);
  const groups = new Map([undefined, ...changes].map((change) => [change, [] as Difference[]]));
  for (const difference of differences) groups.get(causes.get(difference))?.push(difference);
  const filesOf = (change?: PackageChange): FileReport[] =>
    groups.get(change)?.map((difference) => describeFile(tree, difference)) ?? [];

  const packages = changes.map((change): PackageReport => {
    const { name = "", architecture = "" } = change.after ?? change.before ?? {};
    const versions = { old: change.before?.version, new: change.after?.version };
    const growth = growthOf(groups.get(change) ?? []);
    return {
      tree,
      name,
      architecture,
      change: change.change,
      ...versions,
      growth,
      files: filesOf(change),
    };
  });
  const [oldSizes, newSizes] = [before, after].map((root) => root && directorySizes(root));
  const changed = new Set(differences.flatMap(({ path }) => ancestorsOf(decode(path))));
  const directories = [...changed]
    .map((path) => ({
      tree,
      path,
      growth: (newSizes?.get(path) ?? 0) - (oldSizes?.get(path) ?? 0),
    }))
    .filter(({ growth }) => growth !== 0);
  return { packages, files: filesOf(), directories };
}

function ancestorsOf(path: string): string[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index) || "/");
}

/** Hard links count once. */
function growthOf(differences: readonly Difference[]): number {
  const total = (side: "before" | "after"): number => {
    const nodes = differences.flatMap((difference) => difference[side] ?? []);
    const rooms = new Map(
      nodes.map(({ reader, inode, room }) => [`${reader.partition}/${inode}`, room]),
    );
    return [...rooms.values()].reduce((sum, room) => sum + room, 0);
  };
  return total("after") - total("before");
}

function describeFile(tree: string, { path, before, after, aspects }: Difference): FileReport {
  return {
    tree,
    path: decode(path) || "/",
    change: before && after ? "changed" : before ? "removed" : "added",
    differences: aspects,
    old: before && stateOf(before),
    new: after && stateOf(after),
  };
}

function stateOf(node: Node): FileState {
  const { reader, uid, gid, size, target, attributes } = node;
  const mode = (node.mode & 0o7777).toString(8).padStart(4, "0");
  return {
    partition: reader.partition,
    type: typeOf(node),
    mode,
    uid,
    gid,
    size,
    target: target && decode(target),
    attributes: attributes && Object.fromEntries([...attributes].map(showAttribute)),
  };
}

function showAttribute([name, value]: [string, string]): [string, string] {
  const isText = /^(?!0x)[ -~]*$/.test(value);
  return [decode(name), isText ? value : `0x${Buffer.from(value, "latin1").toString("hex")}`];
}

function unreadIn(image: Image, side: "old" | "new"): Comparison["unread"] {
  return image.volumes
    .map((volume) => ({ image: side, ...describeVolume(image, volume) }))
    .filter(({ unreadable, needsRecovery }) => unreadable ?? needsRecovery);
}
