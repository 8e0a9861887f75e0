import type { Image } from "../image/image.js";
import type { Volume } from "../image/volumes.js";
import { describeVolume, type PartitionReport } from "../inspect.js";

const FIELDS = [
  "start",
  "size",
  "name",
  "partitionUuid",
  "partitionType",
  "flags",
  "type",
  "label",
  "uuid",
  "filesystemSize",
] as const;

export interface PartitionChange {
  readonly number: number;
  readonly change: "added" | "removed" | "changed";
  /** "bytes" is among them if the volume differs and its files could not all be read. */
  readonly differences: readonly ((typeof FIELDS)[number] | "bytes")[];
  readonly old?: PartitionReport;
  readonly new?: PartitionReport;
}

export interface DiskChange {
  /** "bytes" are those outside the partitions and the table, where boot loaders go. */
  readonly difference: "size" | "table" | "id" | "fault" | "bytes";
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
    const fields = FIELDS.filter((field) => sides.old?.[field] !== sides.new?.[field]);
    const hasOtherBytes =
      [before, after].some(isOpaque) && !(await before.content.equals(after.content, signal));
    const differences = hasOtherBytes ? [...fields, "bytes" as const] : fields;
    if (differences.length > 0) changes.push({ number, change: "changed", differences, ...sides });
  }
  return changes;
}

export async function compareDisks(
  { disk: old }: Image,
  { disk: current }: Image,
  signal: AbortSignal,
): Promise<DiskChange[]> {
  const changes: DiskChange[] = [
    { difference: "size", old: old.content.size, new: current.content.size },
    { difference: "table", old: old.table, new: current.table },
    { difference: "id", old: old.id, new: current.id },
    { difference: "fault", old: old.fault, new: current.fault },
  ];
  const size = Math.min(old.content.size, current.content.size);
  const taken = [old, current].flatMap((disk) => [
    ...disk.ranges,
    ...disk.areas
      .filter(({ role }) => role !== "extended")
      .map((area) => [area.start, area.start + area.size] as const),
  ]);
  const found = changes.filter((change) => change.old !== change.new);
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

/** Whether a volume may hold more than its files show. */
function isOpaque({ unreadable, filesystem }: Volume): boolean {
  return unreadable !== undefined || filesystem?.needsRecovery === true;
}
