import { statSync } from "node:fs";
import { canFit, type Obstacle, type PlannedStep } from "vmdb2-ts";
import {
  describePartition,
  lastPartition,
  layoutOf,
  mayRepartition,
  positionOf,
} from "../_shared/layout.js";

const GiB = 1024 ** 3;
/** The room that the last partition has for files during the build. The image file is sparse. */
const ROOM = 32 * GiB;
const TYPES = "ext2, ext3, ext4, btrfs or vfat";

/** The size of an image with `size: auto` until it is cut down. */
export function workingSize(disk: string, free: number, steps: readonly PlannedStep[]): number {
  const start = positionOf(lastPartition(layoutOf(disk, steps))?.values.start)?.at ?? 0;
  return Math.ceil((start + free * 1.25 + ROOM) / GiB) * GiB;
}

/** Why the steps that follow do not let an image have `size: auto`, if they do not. */
export function autoSizeProblem(disk: string, later: readonly PlannedStep[]): Obstacle | undefined {
  if (isBlockDevice(disk))
    return { message: `${disk} is a block device, whose size is fixed`, hint: "give a size" };
  const layout = layoutOf(disk, later);
  const last = lastPartition(layout);
  if (!last) {
    const hint = "add mklabel, mkpart and mkfs steps, or give a size";
    return mayRepartition(later) ? undefined : { message: "size: auto needs a partition", hint };
  }
  for (const step of layout.partitions) {
    const { start, end, mkpart } = step.values;
    const grows = step === last || (mkpart === "extended" && last.values.mkpart === "logical");
    const relative = [start, ...(grows ? [] : [end])].find((text) => !positionOf(text));
    const where = describePartition(step);
    if (relative !== undefined)
      return {
        message: `with size: auto, ${where} cannot be placed by "${relative as string}"`,
        hint: "the disk's size is not known; write positions such as 512MiB, and end the last partition at 100%",
      };
    if (grows && !/^(100%|-[\d.]+[a-z]*)$/i.test(String(end)))
      return {
        message: `with size: auto, ${where} must reach the end of the disk, and not stop at ${String(end)}`,
        hint: 'the last partition takes up the difference, so give it "end: 100%"',
      };
  }
  const { tag } = last.values;
  const mkfs = later.findLast(({ name, values }) => name === "mkfs" && values.partition === tag);
  const options = (mkfs?.values.options ?? []) as readonly string[];
  if (/fat|msdos/.test(String(mkfs?.values.mkfs)) && /-F ?1[26]/.test(options.join(" ")))
    return {
      message: `size: auto cannot make FAT12 or FAT16 on purpose, on ${describePartition(last)}`,
      hint: "leave out -F, and mkfs.vfat picks the kind that suits the size",
    };
  if (mkfs && canFit(String(mkfs.values.mkfs))) return undefined;
  // A kpartx step may give the partition a tag.
  if (!mkfs && later.some(({ values: { tags } }) => Array.isArray(tags) && tags.length > 0))
    return undefined;
  const fault = mkfs ? `is ${String(mkfs.values.mkfs)}` : "has no filesystem of its own";
  return {
    message: `size: auto cannot shrink ${describePartition(last)}, which is the last and ${fault}`,
    hint: `put a partition with ${TYPES} last, without LUKS or LVM; or give a size`,
  };
}

function isBlockDevice(path: string): boolean {
  try {
    return statSync(path).isBlockDevice();
  } catch {
    return false;
  }
}
