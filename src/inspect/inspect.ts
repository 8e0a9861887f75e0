import type { Area } from "./image/disk.js";
import { openImage, type Image } from "./open.js";
import type { Volume } from "./image/volumes.js";
import { kernelsOf, loadersOf } from "./system/boot-files.js";
import type { Tree } from "./system/mounts.js";
import { directorySizes } from "./system/sizes.js";
import { decode, readFile } from "../storage/read/tree.js";
import { Workspace } from "../storage/read/workspace.js";
import { LOADERS } from "../loaders/all.js";
import type { Loader } from "../loaders/loader.js";

/** The version of the JSON that `inspect` and `diff` print. */
export const REPORT_VERSION = 1;

export interface PartitionReport extends Area {
  readonly filesystemSize?: number;
  readonly used?: number;
  readonly features?: readonly string[];
  readonly subvolumes?: readonly string[];
  readonly mountPoints: readonly string[];
  readonly unreadable?: string;
  readonly needsRecovery?: boolean;
}

export interface SystemReport {
  readonly tree: string;
  readonly partition: number;
  readonly name?: string;
  readonly hostname?: string;
  readonly architecture?: string;
  readonly kernels: readonly string[];
  /** All of them, the largest first. */
  readonly packages: readonly {
    name: string;
    version: string;
    architecture: string;
    size: number;
  }[];
}

export interface Inspection {
  readonly version: number;
  readonly image: string;
  readonly format: string;
  readonly compression?: string;
  readonly size: number;
  readonly table?: string;
  readonly fault?: string;
  readonly partitions: readonly PartitionReport[];
  readonly loaders: readonly string[];
  readonly systems: readonly SystemReport[];
  /** The largest first. */
  readonly directories: readonly { tree: string; path: string; size: number }[];
}

export function inspectImage(
  name: string,
  signal: AbortSignal,
  moreLoaders: readonly Loader[] = [],
): Promise<Inspection> {
  return Workspace.use(signal, async (space) => {
    const image = await openImage(space, name);
    const systems = [];
    for (const tree of image.trees)
      if (tree.isSystem) systems.push(await describeSystem(image, tree));
    const directories = image.trees.flatMap(({ name: tree, root }) =>
      [...directorySizes(root)].map(([path, size]) => ({ tree, path, size })),
    );
    return {
      version: REPORT_VERSION,
      image: name,
      format: image.format,
      compression: image.compression,
      size: image.disk.content.size,
      table: image.disk.table,
      fault: image.disk.fault,
      partitions: image.volumes.map((volume) => describeVolume(image, volume)),
      loaders: loadersOf(image, [...LOADERS, ...moreLoaders]),
      systems,
      directories: directories.sort((a, b) => b.size - a.size),
    };
  });
}

export function describeVolume({ mountPoints }: Image, volume: Volume): PartitionReport {
  const { area, filesystem, unreadable } = volume;
  return {
    ...area,
    filesystemSize: filesystem?.size,
    used: filesystem?.used,
    features: filesystem?.features,
    subvolumes: filesystem?.subvolumeLines?.map(decode),
    mountPoints: mountPoints.get(volume) ?? [],
    unreadable,
    needsRecovery: filesystem?.needsRecovery || undefined,
  };
}

async function describeSystem(image: Image, { name: tree, root }: Tree): Promise<SystemReport> {
  const release =
    (await readFile(root, "/etc/os-release")) || (await readFile(root, "/usr/lib/os-release"));
  const field = (key: string): string | undefined =>
    new RegExp(`^${key}=(["']?)(.*)\\1$`, "m").exec(release)?.[2];
  const hostname = /^[^#\n].*/m.exec(await readFile(root, "/etc/hostname"))?.[0];
  const packages = image.packages.get(tree) ?? [];
  const native =
    packages.find(({ name }) => name === "dpkg") ??
    packages.find(({ architecture }) => architecture !== "all");
  return {
    tree,
    partition: root.reader.partition,
    name: decode(field("PRETTY_NAME") ?? field("NAME") ?? "") || undefined,
    hostname: hostname && decode(hostname),
    architecture: native?.architecture,
    kernels: kernelsOf(root),
    packages: packages
      .map(({ name, version, architecture, size }) => ({ name, version, architecture, size }))
      .sort((a, b) => b.size - a.size),
  };
}
