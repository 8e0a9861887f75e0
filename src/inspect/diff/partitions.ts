import { isDeepStrictEqual } from "node:util";
import type { Image } from "../open.js";
import type { Volume } from "../image/volumes.js";
import { describeVolume, type PartitionReport } from "../inspect.js";

const TABLE_FIELDS = ["start", "size", "name", "partitionUuid", "partitionType", "flags"] as const;
const FIELDS = [
  ...TABLE_FIELDS,
  ...(["type", "label", "uuid", "filesystemSize", "features", "subvolumes"] as const),
];

export interface PartitionChange {
  readonly number: number;
  readonly change: "added" | "removed" | "changed";
  /**
   * "bytes" is among them if the volume differs and its files could not all be read. "otherBytes"
   * are those that the filesystem leaves alone: boot code before it, and whatever follows it.
   */
  readonly differences: readonly ((typeof FIELDS)[number] | "bytes" | "otherBytes")[];
  readonly old?: PartitionReport;
  readonly new?: PartitionReport;
}

export interface DiskChange {
  /** "bytes" are those outside the partitions, where boot loaders go. */
  readonly difference: "size" | "table" | "id" | "mbr" | "fault" | "bytes";
  readonly old?: string | number;
  readonly new?: string | number;
}

export async function comparePartitions(
  old: Image,
  current: Image,
  signal: AbortSignal,
): Promise<PartitionChange[]> {
  const numbers = new Set([...old.volumes, ...current.volumes].map(({ area }) => area.number));
  const changes: PartitionChange[] = [];
  for (const number of [...numbers].sort((a, b) => a - b)) {
    const [before, after] = [old, current].map(({ volumes }) =>
      volumes.find(({ area }) => area.number === number),
    );
    const sides = {
      old: before && describeVolume(old, before),
      new: after && describeVolume(current, after),
    };
    if (!before || !after) {
      changes.push({ number, change: before ? "removed" : "added", differences: [], ...sides });
      continue;
    }
    const differences: PartitionChange["differences"][number][] = FIELDS.filter(
      (field) => !isDeepStrictEqual(sides.old?.[field], sides.new?.[field]),
    );
    if ([before, after].some(isOpaque)) {
      if (!(await before.content.equals(after.content, signal))) differences.push("bytes");
    } else if (await hasOtherBytes(before, after, signal)) differences.push("otherBytes");
    if (differences.length > 0) changes.push({ number, change: "changed", differences, ...sides });
  }
  return changes;
}

export async function compareDisks(
  { disk: old }: Image,
  { disk: current }: Image,
  partitions: readonly PartitionChange[],
  signal: AbortSignal,
): Promise<DiskChange[]> {
  const changes: DiskChange[] = [
    { difference: "size", old: old.content.size, new: current.content.size },
    { difference: "table", old: old.table, new: current.table },
    { difference: "id", old: old.id, new: current.id },
    { difference: "mbr", old: old.mbr, new: current.mbr },
    { difference: "fault", old: old.fault, new: current.fault },
  ];
  const size = Math.min(old.content.size, current.content.size);
  const found = changes.filter((change) => change.old !== change.new);
  // The table's own bytes count too, unless a change that has a name explains them.
  const isExplained =
    found.length > 0 ||
    partitions.some(
      ({ change, differences }) =>
        change !== "changed" || TABLE_FIELDS.some((field) => differences.includes(field)),
    );
  const taken = [old, current].flatMap((disk) => [
    ...(isExplained ? disk.ranges : []).map(({ start, end }) => [start, end] as const),
    ...disk.areas
      .filter(({ role }) => role !== "extended")
      .map((area) => [area.start, area.start + area.size] as const),
  ]);
  let at = 0;
  for (const [start, end] of [...taken, [size, size] as const].sort((a, b) => a[0] - b[0])) {
    const length = Math.min(start, size) - at;
    if (
      length > 0 &&
      !(await old.content.slice(at, length).equals(current.content.slice(at, length), signal))
    )
      return [...found, { difference: "bytes" }];
    at = Math.max(at, end);
  }
  return found;
}

/** Compares the boot areas of two filesystems of one type, and what follows both of them. */
async function hasOtherBytes(before: Volume, after: Volume, signal: AbortSignal): Promise<boolean> {
  const [old, current] = [before.filesystem, after.filesystem];
  if (!old || !current || before.area.type !== after.area.type) return false;
  const tail = [Math.max(old.size, current.size), Math.min(before.area.size, after.area.size)];
  for (const [start = 0, end = 0] of [...(old.bootAreas ?? []), tail]) {
    const part = ({ content }: Volume) => content.slice(start, end - start);
    if (start < end && !(await part(before).equals(part(after), signal))) return true;
  }
  return false;
}

/** Whether a volume may hold more than its files show. */
function isOpaque({ unreadable, filesystem }: Volume): boolean {
  return unreadable !== undefined || filesystem?.needsRecovery === true;
}
