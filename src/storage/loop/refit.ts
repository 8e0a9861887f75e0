import { randomUUID } from "node:crypto";
import { open, rm, writeFile } from "node:fs/promises";
import type { Host } from "../../host/host.js";
import { BuildError } from "../../report/errors.js";
import { isExt, isFat } from "../filesystems.js";
import { listSubvolumes, withTopLevel } from "./subvolumes.js";
import { btrfsObstacle } from "../staged/btrfs/abilities.js";
import { BTRFS_FLAGS, fillBtrfs } from "../staged/btrfs/fill-btrfs.js";
import { checkSizes } from "../staged/check-sizes.js";
import { EXT_FLAGS } from "../staged/ext/fill-ext.js";
import { warnOfLosses } from "../staged/staged-losses.js";
import { survey } from "../staged/survey.js";
import { fitExt } from "../staged/ext/fit-ext.js";
import { fitFat } from "../fat/fit-fat.js";
import { lostLoader, type FitRequest } from "../fit/fit.js";
import { readStart } from "../../host/files/read-at.js";
import { writeAt } from "../../host/files/write-at.js";
import { copyOut } from "../staged/mapped/copy-out.js";
import type { Devices } from "../../host/devices/devices.js";
import { whenAllEnd } from "../../host/when-all-end.js";
import { kernelCopy } from "./kernel-copy.js";

/** chattr's flag C, which the option nodatacow gives to every file. */
const NO_COW = 0x800000;

/**
 * Replaces the filesystem on a block device with the smallest that holds the same files. Returns its
 * size. Shrinking it in place would leave a journal,
 * inode tables and chunks that were laid out for a far larger volume.
 */
export async function refit(host: Host, devices: Devices, request: FitRequest): Promise<number> {
  const { volume, type } = request.mount;
  const device = await volume.device();
  const { uuid } = await volume.filesystem();
  if (request.isTuned)
    host.warn(
      `with size: auto, "${volume.tag}" keeps only the label and UUID of what tune2fs changed`,
      "give the settings to the mkfs step, or give mkimg a size",
    );
  const file = host.scratchPath("fitted");
  const size = isFat(type)
    ? await fitFat(host, request, { device, file, isReproducible: false })
    : await remake(host, devices, request, { device, file, uuid });

  await writeBack(host, file, device, size);
  await rm(file);
  // For some seconds, the host's cache of blkid may still have this id for the old filesystem.
  const env = { BLKID_FILE: "/dev/null" };
  if (type === "btrfs") await host.run(["btrfstune", "-f", "-U", uuid, device], { env });
  return size;
}

/** Replaces what a device holds with a file. Written zeros stay data, since bmaptool skips holes. */
async function writeBack(host: Host, file: string, device: string, size: number): Promise<void> {
  // A loop device's discarded blocks read as zeros, so the file's holes need not be copied.
  const discard = ["blkdiscard", "--force", device];
  const { status } = await host.run(discard, { mayFail: true, onLine: () => true });
  await using output = await open(device, "r+");
  const write = (offset: number, bytes: Buffer): Promise<void> => writeAt(output, offset, bytes);
  if (status === 0) await copyOut(host, { file, size, write });
  else await host.run(["dd", `if=${file}`, `of=${device}`, "bs=1M", "status=none"]);
  await output.sync();
}

async function remake(
  host: Host,
  devices: Devices,
  request: FitRequest,
  { device, file, uuid }: { device: string; file: string; uuid: string },
): Promise<number> {
  const { format, free, mount } = request;
  const { volume, type } = mount;
  // A loader in the first sector, such as extlinux, knows its files by their blocks.
  if ((await readStart(device, 512)).some(Boolean)) throw lostLoader(volume);
  return withTopLevel(host, device, type, ["noatime"], async (directory) => {
    const btrfsFlags = BTRFS_FLAGS | (mount.options?.includes("nodatacow") ? NO_COW : 0);
    const surveying = survey(host, directory, { isClean: isExt(type) }).then(async (found) => {
      await warnOfLosses(host, mount, found, isExt(type) ? EXT_FLAGS : btrfsFlags);
      return found;
    });
    if (isExt(type)) {
      const fitting = kernelCopy(host, devices, { type, directory, files: surveying }, file).then(
        (contents) => fitExt(host, request, contents, { file, uuid }),
      );
      return (await whenAllEnd([surveying, fitting]))[1];
    }

    const files = await surveying;
    // fillBtrfs reads the features from the file that it is to fill.
    await writeFile(file, await readStart(device, 128 * 1024));
    const size = (await volume.partition())?.size ?? 0;
    const subvolumes = await subvolumesToKeep(host, directory);
    // An older mkfs.btrfs refuses an id that a device has, so btrfstune restores it afterwards.
    const other = randomUUID();
    const options = [...(format.options ?? []), "-U", other];
    const target = { file, size, uuid: other, mount, subvolumes, free };
    const fitted = await fillBtrfs(host, { ...format, options }, directory, files, target);
    await checkSizes(host, mount, { image: file, start: 0, size: fitted }, files);
    return fitted;
  });
}

/** An old mkfs.btrfs makes no subvolumes. That is harmless for the two that systemd makes. */
async function subvolumesToKeep(host: Host, top: string): Promise<string[]> {
  const subvolumes = await listSubvolumes(host, top);
  const obstacle = btrfsObstacle({ subvolume: "any" });
  if (!obstacle) return subvolumes;
  if (subvolumes.every((subvolume) => /[:/]var\/lib\/(machines|portables)$/.test(subvolume)))
    return [];
  throw new BuildError(`size: auto cannot ${obstacle}`, { hint: "give mkimg a size" });
}
