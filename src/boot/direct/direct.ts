import { openSync, unlinkSync } from "node:fs";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { temporaryRoot } from "../../host/work-directory.js";
import { tool, type Tool } from "../../host/machine/tools.js";
import type { Runner } from "../../host/process/runner.js";
import { BuildError, messageOf } from "../../report/errors.js";
import { adaptCommandLine, namesBoardDevices } from "./command-line.js";
import { architectureOf, unwrapKernel } from "./kernel.js";
import { volumesOf, type ImageVolume } from "./volumes.js";
import { LOADERS } from "../../loaders/all.js";
import type { BootEntry } from "../../loaders/loader.js";

export const DIRECT_TOOLS: readonly Tool[] = [
  tool("blkid", "util-linux"),
  tool("debugfs", "e2fsprogs"),
  tool("mcopy", "mtools"),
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
export async function prepareDirectBoot(
  runner: Runner,
  image: string,
  format: string,
): Promise<DirectBoot> {
  const scratch = await mkdtemp(join(await temporaryRoot(), "vmdb2-ts-boot-"));
  try {
    const raw = format === "raw" ? resolve(image) : join(scratch, "raw");
    if (format !== "raw")
      await runner.run([
        "qemu-img",
        "convert",
        "-U",
        "-f",
        format,
        "-O",
        "raw",
        resolve(image),
        raw,
      ]);
    const volumes = await volumesOf(runner, raw, scratch);
    const readable = volumes.filter(({ isReadable }) => isReadable);
    for (const loader of [...LOADERS, { findEntry: newestKernel }]) {
      for (const volume of readable) {
        const entry = await loader.findEntry?.(volume);
        if (entry) return await extract({ ...entry, volume }, volumes, scratch);
      }
    }
    throw noKernel(volumes);
  } finally {
    await rm(scratch, { recursive: true });
  }
}

async function newestKernel(volume: ImageVolume): Promise<BootEntry | undefined> {
  // On a volume of its own, /boot is the top directory.
  for (const directory of ["/boot", "/"]) {
    const names = await volume.list(directory);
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
  scratch: string,
): Promise<DirectBoot> {
  const read = async (path: string): Promise<Buffer> => {
    if (await entry.volume.copyOut(path, "file")) return readFile(join(scratch, "file"));
    throw new UnbootableError(
      `the image cannot boot: it is to start ${path}, which is missing or empty`,
      {
        hint: `that name comes from ${entry.source}, on partition ${entry.volume.number}`,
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

  const root = await findRoot(volumes);
  const files = root?.isReadable ? root : undefined;
  const fstab = (await files?.text("/etc/fstab")) ?? "";
  const original = entry.commandLine ?? (await files?.text("/etc/kernel/cmdline")) ?? "";
  const serialPort = architecture.startsWith("arm") ? "ttyAMA0" : "ttyS0";
  const aboutFstab = "; fstab names the board's own disk, so it is not used";
  return {
    architecture,
    kernel: await keepOpen(join(scratch, "kernel"), kernel),
    initramfs:
      parts.length > 0
        ? await keepOpen(join(scratch, "initramfs"), Buffer.concat(parts))
        : undefined,
    commandLine: adaptCommandLine(original, { serialPort, fstab, rootPartition: root?.number }),
    note:
      `starting ${entry.kernel} (from ${entry.source}) on qemu's generic ${architecture} machine; ` +
      `the board's own firmware is not tested${namesBoardDevices(fstab) ? aboutFstab : ""}`,
  };
}

/** The volume that holds the system; failing that, the last one that cannot be looked into. */
async function findRoot(volumes: readonly ImageVolume[]): Promise<ImageVolume | undefined> {
  for (const volume of volumes.filter(({ isReadable }) => isReadable))
    if ((await volume.list("/etc")).includes("passwd")) return volume;
  return volumes.findLast(({ isReadable }) => !isReadable);
}

/** Returns a path to a file that lasts just as long as this process, even if that is killed. */
export async function keepOpen(path: string, contents: Buffer): Promise<string> {
  await writeFile(path, contents);
  const descriptor = openSync(path, "r");
  unlinkSync(path);
  return `/proc/${process.pid}/fd/${descriptor}`;
}

function noKernel(volumes: readonly ImageVolume[]): BuildError {
  const closed = volumes
    .filter(({ isReadable }) => !isReadable)
    .map(({ number, type }) => `partition ${number} is ${type}`);
  const limit = `a kernel is found only on ext and FAT, and ${closed.join(", ")}; `;
  return new BuildError("the image has no boot loader that qemu can start, and no kernel", {
    hint: `${closed.length > 0 ? limit : ""}install a kernel or add a grub step, or pass --firmware and --arch`,
  });
}
