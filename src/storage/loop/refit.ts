import { randomUUID } from "node:crypto";
import { rm, writeFile } from "node:fs/promises";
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

/** chattr's flag C, which the option nodatacow gives to every file. */
const NO_COW = 0x800000;

/**
 * Replaces the filesystem on a block device with the smallest that holds the same files, as the
 * staged back end would make it. Returns its size. Shrinking it in place would leave a journal,
 * inode tables and chunks that were laid out for a far larger volume.
 */
export async function refit(host: Host, request: FitRequest): Promise<number> {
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
    : await remake(host, request, { device, file, uuid });

  // A loop device's discarded blocks read as zeros, so zeros need not be copied.
  const discard = ["blkdiscard", "--force", device];
  const { status } = await host.run(discard, { mayFail: true, onLine: () => true });
  const copy = ["dd", `if=${file}`, `of=${device}`, "bs=64K", "status=none"];
  await host.run([...copy, `conv=${status === 0 ? "sparse," : ""}fsync`], {
    label: `writing "${volume.tag}"`,
  });
  await rm(file);
  // For some seconds, the host's cache of blkid may still have this id for the old filesystem.
  const env = { BLKID_FILE: "/dev/null" };
  if (type === "btrfs") await host.run(["btrfstune", "-f", "-U", uuid, device], { env });
  return size;
}

async function remake(
  host: Host,
  request: FitRequest,
  { device, file, uuid }: { device: string; file: string; uuid: string },
): Promise<number> {
  const { format, free, mount } = request;
  const { volume, type } = mount;
  // A loader in the first sector, such as extlinux, knows its files by their blocks.
  if ((await readStart(device, 512)).some(Boolean)) throw lostLoader(volume);
  return withTopLevel(host, device, type, [], async (directory) => {
    const files = await survey(host, directory);
    const btrfsFlags = BTRFS_FLAGS | (mount.options?.includes("nodatacow") ? NO_COW : 0);
    await warnOfLosses(host, mount, files, isExt(type) ? EXT_FLAGS : btrfsFlags);
    const checked = async (size: number): Promise<number> => {
      await checkSizes(host, mount, { image: file, start: 0, size }, files);
      return size;
    };
    if (isExt(type)) return checked(await fitExt(host, request, directory, files, { file, uuid }));

    // fillBtrfs reads the features from the file that it is to fill.
    await writeFile(file, await readStart(device, 128 * 1024));
    const size = (await volume.partition())?.size ?? 0;
    const subvolumes = await subvolumesToKeep(host, directory);
    // An older mkfs.btrfs refuses an id that a device has, so btrfstune restores it afterwards.
    const other = randomUUID();
    const options = [...(format.options ?? []), "-U", other];
    const target = { file, size, uuid: other, mount, subvolumes, free };
    return checked(await fillBtrfs(host, { ...format, options }, directory, files, target));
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
