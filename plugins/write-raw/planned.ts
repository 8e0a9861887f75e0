import { statSync } from "node:fs";
import { basename } from "node:path";
import type { BuildError, PlannedStep } from "vmdb2-ts";
import { scriptsOf } from "../_shared/earlier.js";
import {
  describePartition,
  isSameDisk,
  lastPartition,
  layoutOf,
  mayRepartition,
  positionOf,
  type Layout,
} from "../_shared/layout.js";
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
/** No core image of GRUB's is smaller. */
const SMALLEST_GRUB = 24 * 1024;

interface Write {
  readonly disk: string;
  readonly offset: number;
  readonly src?: string;
  readonly from?: string;
}

/** The overlap that a write is sure to have, with what the steps before and after it make. */
export function plannedOverlap(
  write: Write,
  { earlier, later }: { earlier: readonly PlannedStep[]; later: readonly PlannedStep[] },
): BuildError | undefined {
  const { disk } = write;
  const certain = (steps: readonly PlannedStep[]) =>
    steps.filter(({ unless }) => unless.length === 0);
  const steps = certain([...earlier, ...later]);
  const layout = layoutOf(disk, steps);
  const areas = certain(earlier)
    .filter(({ name, values }) => name === "write-raw" && isSameDisk(values[name], disk))
    .map(({ values }) => areaOf(values as Omit<Write, "disk">, earlier));
  if (!mayRepartition(steps)) areas.push(...tableAreas(layout), ...partitionAreas(layout));
  if (layoutOf(disk, certain(later)).table) {
    const hint = "put this step after mklabel";
    areas.push({ name: "what the later mklabel step clears", start: 0, end: CLEARED_BYTES, hint });
  }
  const isOnlyDisk = steps.filter(({ name }) => name === "mkimg").length === 1 && layout.size;
  if (isOnlyDisk && steps.some(({ name, values }) => name === "grub" && values.grub === "bios")) {
    const end = layout.table === "msdos" ? SMALLEST_GRUB : MBR.start;
    areas.push({ name: "GRUB's boot loader", start: 0, end, hint: GRUB_HINT });
  }
  return overlapError(areaOf(write, earlier), areas);
}

/** If the file's size cannot be known yet, this is only its first byte. */
function areaOf({ offset, src, from }: Omit<Write, "disk">, earlier: readonly PlannedStep[]): Area {
  const isKnown = src !== undefined && !scriptsOf(earlier).includes(basename(src));
  return { name: src ?? from ?? "", start: offset, end: offset + ((isKnown && sizeOf(src)) || 1) };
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
  if (table === "gpt") areas.push(primaryGpt(SECTOR, SECTOR + GPT_BYTES));
  if (typeof size !== "number") return areas;
  return [...areas, beyond(size), ...(table === "gpt" ? [backupGpt(size - GPT_BYTES, size)] : [])];
}

/** The bytes that each partition will have, wherever parted aligns it. */
function partitionAreas(layout: Layout): Area[] {
  const growing = layout.size === "auto" ? lastPartition(layout) : undefined;
  return layout.partitions.flatMap((step) => {
    const start = positionOf(step.values.start, layout.size);
    const end =
      step === growing ? { at: Infinity, slack: 0 } : positionOf(step.values.end, layout.size);
    if (!start || !end) return [];
    const name = describePartition(step);
    return { name, start: start.at + start.slack, end: end.at - end.slack, hint: PARTITION_HINT };
  });
}
