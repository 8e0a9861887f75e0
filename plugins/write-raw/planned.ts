import { statSync } from "node:fs";
import { basename } from "node:path";
import type { BuildError, Fact, Keys, PlanChecker, PlanModel } from "vmdb2-ts";
import { describePartition } from "../_shared/volumes.js";
import {
  backupGpt,
  beyond,
  GRUB_HINT,
  MBR,
  overlapError,
  PARTITION_HINT,
  primaryGpt,
  type Area,
} from "./areas.js";

const SECTOR = 512;
/** A GPT's header and its 128 entries. */
const GPT_BYTES = 33 * SECTOR;
/** parted clears this much of a disk when it makes a table. */
const CLEARED_BYTES = 19 * SECTOR;

type Layout = ReturnType<PlanModel["disk"]>;

/** The overlap that the step's write is sure to have, with what the other steps make. */
export function plannedOverlap(
  disk: string,
  { step, before, after, plan }: PlanChecker<Keys>,
): BuildError | undefined {
  const { certain } = plan;
  const layout = certain.disk(disk);
  const areas = before.certain.disk(disk).writes.map((write) => areaOf(write, before));
  if (!certain.may("repartition")) areas.push(...tableAreas(layout), ...partitionAreas(layout));
  if (after.certain.disk(disk).table) {
    const hint = "put this step after mklabel";
    areas.push({ name: "what the later mklabel step clears", start: 0, end: CLEARED_BYTES, hint });
  }
  const isOnlyDisk = certain.all("image").length === 1 && layout.size;
  for (const { name, diskBytes: end = 0 } of isOnlyDisk ? certain.all("loader") : [])
    areas.push({ name: `${name}'s boot loader`, start: 0, end, hint: GRUB_HINT });
  const [own] = plan.since(step).all("write");
  return own && overlapError(areaOf(own, before), areas);
}

/** If the file's size cannot be known yet, this is only its first byte. */
function areaOf({ offset, name, source }: Fact<"write">, before: PlanModel): Area {
  const isKnown = source !== undefined && !before.mentions(basename(source));
  return { name, start: offset, end: offset + ((isKnown && sizeOf(source)) || 1) };
}

function sizeOf(path: string): number {
  try {
    const stats = statSync(path);
    return stats.isFile() ? stats.size : 0;
  } catch {
    // The preflight reports a file that is missing.
    return 0;
  }
}

function tableAreas({ table, size }: Layout): Area[] {
  const areas = table ? [MBR] : [];
  if (table === "gpt") areas.push(primaryGpt({ start: SECTOR, end: SECTOR + GPT_BYTES }));
  if (typeof size !== "number") return areas;
  return [
    ...areas,
    beyond(size),
    ...(table === "gpt" ? [backupGpt({ start: size - GPT_BYTES, end: size })] : []),
  ];
}

/** The bytes that each partition will have, wherever parted aligns it. */
function partitionAreas({ size, partitions, last }: Layout): Area[] {
  return partitions.flatMap((partition) => {
    const { from } = partition;
    const to = size === "auto" && partition === last ? { at: Infinity, slack: 0 } : partition.to;
    if (!from || !to) return [];
    const name = describePartition(partition);
    return { name, start: from.at + from.slack, end: to.at - to.slack, hint: PARTITION_HINT };
  });
}
