import { join, resolve } from "node:path";
import { tool, type Tool } from "../../host/machine/tools.js";
import { BuildError, messageOf } from "../../report/errors.js";
import { adaptCommandLine, namesBoardDevices } from "./command-line.js";
import { architectureOf, unwrapKernel } from "./kernel.js";
import { ImageVolume } from "./volumes.js";
import { LOADERS } from "../../loaders/all.js";
import type { BootEntry } from "../../loaders/loader.js";
import { keepOpen, withScratch } from "../scratch.js";
import { readDisk } from "../../inspect/image/disk.js";
import { readVolume } from "../../inspect/image/volumes.js";
import type { Workspace } from "../../storage/read/workspace.js";
import { withAgent } from "../agent/files.js";
import { firstGrubEntry } from "../../loaders/grub/menu.js";

export const DIRECT_TOOLS: readonly Tool[] = [
  tool("blkid", "util-linux"),
  tool("debugfs", "e2fsprogs"),
];

/** A kernel from an image, for qemu to start without a boot loader. The paths are the host's. */
export interface DirectBoot {
  readonly architecture: string;
  readonly kernel: string;
  readonly initramfs?: string;
  readonly commandLine: string;
  /** Tells the user what was started, and what was therefore not tested. */
  readonly note: string;
}

/** The image's boot configuration names a file that is not there. */
export class UnbootableError extends BuildError {}

/** Takes the kernel, its initramfs and its command line out of an image. */
export function prepareDirectBoot(image: string, format: string): Promise<DirectBoot> {
  return withScratch(async (space) => {
    const raw = format === "raw" ? resolve(image) : space.newPath();
    const convert = ["qemu-img", "convert", "-U", "-f", format, "-O", "raw", resolve(image), raw];
    if (format !== "raw") await space.runner.run(convert);
    const disk = await readDisk(space, raw);
    const volumes = [];
    for (const area of disk.areas.filter(({ type }) => type && type !== "swap"))
      volumes.push(new ImageVolume(await readVolume(space, disk, area)));
    for (const loader of [...LOADERS, { findEntry: firstGrubEntry }, { findEntry: newestKernel }]) {
      for (const volume of volumes) {
        const entry = await loader.findEntry?.(volume);
        if (entry) return extract({ ...entry, volume }, volumes, space);
      }
    }
    throw noKernel(volumes);
  });
}

function newestKernel(volume: ImageVolume): BootEntry | undefined {
  // On a volume of its own, /boot is the top directory.
  for (const directory of ["/boot", "/"]) {
    const names = volume.list(directory);
    const [kernel] = names
      .filter((name) => /^vmlinu[xz]-\d/.test(name))
      .sort((a, b) => b.localeCompare(a, "en", { numeric: true }));
    if (!kernel) continue;
    const initramfs = kernel.replace(/^vmlinu./, "initrd.img");
    return {
      source: "/boot",
      kernel: join(directory, kernel),
      initramfs: names.includes(initramfs) ? [join(directory, initramfs)] : [],
    };
  }
  return undefined;
}

async function extract(
  entry: BootEntry & { volume: ImageVolume },
  volumes: readonly ImageVolume[],
  space: Workspace,
): Promise<DirectBoot> {
  const read = async (path: string): Promise<Buffer> => {
    const bytes = await entry.volume.bytes(path);
    if (bytes) return bytes;
    throw new UnbootableError(
      `the image cannot boot: it is to start ${path}, which is missing or empty`,
      {
        hint: `that name comes from ${entry.source}, on partition ${entry.volume.found.area.number}`,
      },
    );
  };
  const kernel = await unwrapKernel(await read(entry.kernel)).catch((error: unknown) => {
    throw error instanceof BuildError
      ? error
      : new BuildError(`the kernel ${entry.kernel} is damaged: ${messageOf(error)}`);
  });
  const architecture = architectureOf(kernel);
  if (!architecture)
    throw new BuildError(`${entry.kernel} is no Linux kernel for amd64, arm64, armhf or riscv64`);
  const parts = [];
  for (const path of entry.initramfs) parts.push(await read(path));

  // Failing a volume that shows a system, it is the last one that cannot be read, or whose
  // system may be in a subvolume.
  const root =
    volumes.find((volume) => volume.list("/etc").includes("passwd")) ??
    volumes.findLast(({ type, found }) => found.unreadable ?? type === "btrfs");
  const fstab = (await root?.text("/etc/fstab")) ?? "";
  const original = entry.commandLine ?? (await root?.text("/etc/kernel/cmdline")) ?? "";
  const serialPort = architecture.startsWith("arm") ? "ttyAMA0" : "ttyS0";
  const aboutFstab = "; fstab names the board's own disk, so it is not used";
  return {
    architecture,
    kernel: await keepOpen(space.newPath(), kernel),
    initramfs:
      parts.length > 0
        ? await keepOpen(space.newPath(), withAgent(Buffer.concat(parts)))
        : undefined,
    commandLine: adaptCommandLine(original, {
      serialPort,
      fstab,
      rootPartition: root?.found.area.number,
    }),
    note:
      `starting ${entry.kernel} (from ${entry.source}) on qemu's generic ${architecture} machine; ` +
      `the board's own firmware is not tested${namesBoardDevices(fstab) ? aboutFstab : ""}`,
  };
}

function noKernel(volumes: readonly ImageVolume[]): BuildError {
  const closed = volumes.flatMap(({ found: { area, unreadable } }) =>
    unreadable ? `partition ${area.number} was not searched, since ${unreadable}; ` : [],
  );
  return new BuildError("the image has no boot loader that qemu can start, and no kernel", {
    hint: `${closed.join("")}install a kernel or add a grub step, or pass --firmware and --arch`,
  });
}
