import { truncate } from "node:fs/promises";
import { resolve } from "node:path";
import { readPartitions } from "../host/devices/partition-table.js";
import type { Runner } from "../host/process/runner.js";
import { tool, type Tool } from "../host/machine/tools.js";
import { withScratch } from "./scratch.js";
import { readStart } from "../host/files/read-at.js";
import { pathsOnFat } from "../storage/fat/read.js";

/** With `none`, qemu starts the image's kernel itself. */
export type Firmware = "bios" | "uefi" | "ieee1275" | "u-boot" | "none";

export interface Target {
  readonly firmware: Firmware;
  readonly architecture: string;
}

/** What an image's boot loader says of its machine. */
export interface Loader extends Target {
  /** All that was found is a bootable flag, which the partitions of boards have too. */
  readonly isGuess?: boolean;
}

const MiB = 1024 * 1024;
/** The architecture that each of UEFI's default boot loaders is for. */
const LOADERS = {
  BOOTX64: "amd64",
  BOOTAA64: "arm64",
  BOOTARM: "armhf",
  BOOTIA32: "i386",
  BOOTRISCV64: "riscv64",
};
export function inspectionTools(format: string): Tool[] {
  return [
    tool("partx", "util-linux"),
    ...(format === "raw" ? [] : [tool("qemu-img", "qemu-utils")]),
  ];
}

/** Tells from the boot loader in an image what machine it is for. */
export async function inspect(
  runner: Runner,
  image: string,
  format: string,
): Promise<Loader | undefined> {
  if (format === "raw") return inspectRaw(runner, image, () => Promise.resolve());
  return withScratch(async (space) => {
    const [raw, size] = [space.newPath(), await virtualSize(runner, image, format)];
    const copyStart = async (bytes: number): Promise<void> => {
      const amount = [`bs=${MiB}`, `count=${Math.ceil(bytes / MiB)}`];
      await runner.run([
        "qemu-img",
        "dd",
        "-U",
        "-f",
        format,
        ...amount,
        `if=${image}`,
        `of=${raw}`,
      ]);
      await truncate(raw, size);
    };
    await copyStart(MiB);
    return inspectRaw(runner, raw, copyStart);
  });
}

/**
 * Inspects a raw image. For another format, `image` is a partial raw copy, and `copyStart` fills in
 * its first so many bytes.
 */
async function inspectRaw(
  runner: Runner,
  image: string,
  copyStart: (bytes: number) => Promise<void>,
): Promise<Loader | undefined> {
  const partitions = await readPartitions(runner, image);
  for (const { start, size } of partitions.filter(({ role }) => role === "esp")) {
    await copyStart(start + size);
    const paths = (await pathsOnFat(image, start)).map((path) => path.toUpperCase());
    const found = Object.entries(LOADERS).find(([name]) => paths.includes(`/EFI/BOOT/${name}.EFI`));
    if (found) return { firmware: "uefi", architecture: found[1] };
  }
  if (partitions.some(({ role }) => role === "prep"))
    return { firmware: "ieee1275", architecture: "ppc64el" };

  // parted writes a stub of under 100 bytes into every new table; a real loader is longer.
  const sector = await readStart(image);
  const signed = sector.readUInt16LE(510) === 0xaa55;
  const hasActivePartition =
    partitions[0]?.table === "msdos" &&
    [0, 1, 2, 3].some((slot) => sector[446 + 16 * slot] === 0x80);
  const hasCode = sector.subarray(100, 440).some((byte) => byte !== 0);
  if (!signed || !(hasActivePartition || hasCode)) return undefined;
  return { firmware: "bios", architecture: "amd64", isGuess: !hasCode };
}

/** The size of the disk that an image holds. */
export async function virtualSize(runner: Runner, image: string, format: string): Promise<number> {
  const command = ["qemu-img", "info", "--force-share", "--output=json", "-f", format];
  const info = await runner.read([...command, resolve(image)]);
  return (JSON.parse(info) as { "virtual-size": number })["virtual-size"];
}
