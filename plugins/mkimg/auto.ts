import { statSync } from "node:fs";
import { canFit, type Obstacle, type PlanModel } from "vmdb2-ts";
import { describePartition } from "../_shared/volumes.js";

const GiB = 1024 ** 3;
/** The room that the last partition has for files during the build. The image file is sparse. */
const ROOM = 32 * GiB;
const TYPES = "ext2, ext3, ext4, btrfs or vfat";

/** The size of an image with `size: auto` until it is cut down. */
export function workingSize(disk: string, free: number, plan: PlanModel): number {
  const start = plan.disk(disk).last?.from?.at ?? 0;
  return Math.ceil((start + free * 1.25 + ROOM) / GiB) * GiB;
}

/** Why the steps that follow do not let an image have `size: auto`, if they do not. */
export function autoSizeProblem(disk: string, later: PlanModel): Obstacle | undefined {
  if (isBlockDevice(disk))
    return { message: `${disk} is a block device, whose size is fixed`, hint: "give a size" };
  const { partitions, last } = later.disk(disk);
  if (!last) {
    const hint = "add mklabel, mkpart and mkfs steps, or give a size";
    return later.may("repartition") ? undefined : { message: "size: auto needs a partition", hint };
  }
  for (const partition of partitions) {
    const { start, end, name, from, to } = partition;
    const grows = partition === last || (name === "extended" && last.name === "logical");
    const relative = !from ? start : !to && !grows ? end : undefined;
    const where = describePartition(partition);
    if (relative !== undefined)
      return {
        message: `with size: auto, ${where} cannot be placed by "${relative}"`,
        hint: "the disk's size is not known; write positions such as 512MiB, and end the last partition at 100%",
      };
    if (grows && !/^(100%|-[\d.]+[a-z]*)$/i.test(end))
      return {
        message: `with size: auto, ${where} must reach the end of the disk, and not stop at ${end}`,
        hint: 'the last partition takes up the difference, so give it "end: 100%"',
      };
  }
  const made = last.tag === undefined ? undefined : later.volume(last.tag).filesystem;
  if (made && /fat|msdos/.test(made.type) && /-F ?1[26]/.test(made.options.join(" ")))
    return {
      message: `size: auto cannot make FAT12 or FAT16 on purpose, on ${describePartition(last)}`,
      hint: "leave out -F, and mkfs.vfat picks the kind that suits the size",
    };
  // A later step may give the partition another tag, and format it under that.
  const mayBeMade =
    later.hasUndeclared || later.all("existing").some(({ tags }) => tags.length > 0);
  if (made ? canFit(made.type) : mayBeMade) return undefined;
  const fault = made ? `is ${made.type}` : "has no filesystem of its own";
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
