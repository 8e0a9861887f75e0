import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { resolve } from "node:path";
import { tool } from "../host/machine/tools.js";
import type { Runner } from "../host/process/runner.js";
import { formatOf } from "../inspect/image/formats.js";
import { usageError } from "../report/errors.js";
import { formatBytes } from "../report/units.js";
import { virtualSize } from "./inspect.js";
import { keepOpen, withScratch } from "./scratch.js";

export const QEMU_IMG = tool("qemu-img", "qemu-utils");

export interface DiskFile {
  readonly path: string;
  readonly format: string;
}

/** A qcow2 file of this size, which lasts as long as this process. It is empty, or lies on top of `backing`. */
export function virtualDisk(runner: Runner, size: number, backing?: DiskFile): Promise<DiskFile> {
  return withScratch(async (space) => {
    const path = space.newPath();
    const below = backing ? ["-u", "-b", resolve(backing.path), "-F", backing.format] : [];
    await runner.run(["qemu-img", "create", "-q", "-f", "qcow2", ...below, path, String(size)]);
    return { path: await keepOpen(path, await readFile(path)), format: "qcow2" };
  });
}

/** The image as the start of a disk of `size` bytes. */
export async function enlarged(runner: Runner, image: DiskFile, size: number): Promise<DiskFile> {
  const own = await virtualSize(runner, image.path, image.format);
  if (size >= own) return virtualDisk(runner, size, image);
  throw usageError(
    `the image takes ${formatBytes(own)}, and does not fit a disk of ${formatBytes(size)}`,
  );
}

/** Copies a disk to a new file, for the guest to write to. It is qcow2 if its name says so, and otherwise raw. */
export async function copyToKeep(runner: Runner, disk: DiskFile, path: string): Promise<DiskFile> {
  if (existsSync(path))
    throw usageError(
      `${path} exists, and would be overwritten`,
      "remove it, or choose another name",
    );
  const format = path.endsWith(".qcow2") ? "qcow2" : "raw";
  await runner.run([
    "qemu-img",
    "convert",
    "-U",
    "-f",
    disk.format,
    "-O",
    format,
    resolve(disk.path),
    resolve(path),
  ]);
  return { path, format };
}

/** A further disk: an image file, or an empty one of so many bytes. */
export async function furtherDisk(runner: Runner, disk: string | number): Promise<DiskFile> {
  if (typeof disk === "number") return virtualDisk(runner, disk);
  if (!existsSync(disk))
    throw usageError(`cannot find the disk ${disk}`, "give an image, or a size such as 2G");
  return { path: disk, format: await formatOf(disk) };
}
