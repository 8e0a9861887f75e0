import type { Mount, Obstacle, PlanModel, Volume } from "vmdb2-ts";

/** For each type that can grow while it is mounted, the program that grows it and its package. */
export const RESIZERS = new Map([
  ["ext2", { program: "/sbin/resize2fs", package: "e2fsprogs" }],
  ["ext3", { program: "/sbin/resize2fs", package: "e2fsprogs" }],
  ["ext4", { program: "/sbin/resize2fs", package: "e2fsprogs" }],
  ["btrfs", { program: "/bin/btrfs", package: "btrfs-progs" }],
  ["xfs", { program: "/usr/sbin/xfs_growfs", package: "xfsprogs" }],
]);

interface Candidate {
  readonly tag: string;
  readonly path?: string;
  /** Undefined if it is not known yet. */
  readonly type?: string;
  /** Whether it is on a disk's last partition, directly or not. */
  readonly isLast: boolean;
}

/** The volume that is to grow: the named one, or for a root that cannot, the one that is last. Else, why none can. */
function choose<T extends Candidate>(named: T, all: readonly T[]): T | Obstacle {
  const last = all.filter(({ isLast }) => isLast);
  const isOne = new Set(last.map(({ tag }) => tag)).size === 1;
  const chosen = named.isLast ? named : named.path === "/" && isOne ? last[0] : undefined;
  if (!chosen)
    return {
      message: `"${named.tag}" is not on the disk's last partition, so it cannot grow`,
      hint: last[0] ? `name "${last[0].tag}" instead` : "put the volume that is to grow last",
    };
  if (chosen.type === undefined || RESIZERS.has(chosen.type)) return chosen;
  return {
    message: `"${chosen.tag}" is ${chosen.type}, which cannot grow while it is mounted`,
    hint: `use ${[...RESIZERS.keys()].join(", ")}`,
  };
}

export async function mountToGrow(named: Mount, all: readonly Mount[]): Promise<Mount | Obstacle> {
  const describe = async (mount: Mount) => {
    const layers = await Promise.all(mount.volume.stack().map(isLastPartition));
    return {
      mount,
      tag: mount.volume.tag,
      path: mount.path,
      type: mount.type,
      isLast: layers.includes(true),
    };
  };
  const chosen = choose(await describe(named), await Promise.all(all.map(describe)));
  return "hint" in chosen ? chosen : chosen.mount;
}

async function isLastPartition(volume: Volume): Promise<boolean> {
  const [own, all = []] = [await volume.partition(), await volume.disk?.partitions()];
  return own !== undefined && all.every(({ start }) => start <= own.start);
}

/** The same choice while planning. Undefined if only the build can tell. */
export function plannedChoice(tag: string, plan: PlanModel): Candidate | Obstacle | undefined {
  const { mount } = plan.volume(tag);
  if (!mount?.root || plan.may("repartition")) return undefined;
  const describe = ({ volume, path }: typeof mount): Candidate => ({
    ...{ tag: volume, path, isLast: mayBeLast(plan, volume) },
    type: plan.may("relabel") ? undefined : plan.volume(volume).filesystem?.type,
  });
  return choose(describe(mount), plan.system(mount.root).mounts.map(describe));
}

function mayBeLast(plan: PlanModel, tag: string): boolean {
  const below = plan.all("mapping").find((made) => made.tag === tag)?.on ?? [];
  if (below.length > 0) return below.some((parent) => mayBeLast(plan, parent));
  const { partition } = plan.volume(tag);
  if (!partition) return true;
  const { partitions, last } = plan.disk(partition.disk);
  return partitions.some(({ from }) => !from) || last?.step === partition.step;
}
