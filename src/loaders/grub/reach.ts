import { holderOf } from "../../host/devices/mount-table.js";
import type { Mount } from "../../storage/volume.js";
import type { ImageFiles } from "../../files/files.js";

const GRUB = "/boot/grub";

/**
 * The GRUB loaders of a staged build that cannot reach their own files. grub-install sees no LUKS
 * or logical volume there, and only the grub step makes up for that.
 */
export async function unreachableGrub(
  files: ImageFiles,
  mounts: readonly Mount[],
): Promise<string[]> {
  const holder = holderOf(mounts, GRUB)?.volume;
  if (!holder?.mapping) return [];
  const needed = holder.isEncrypted() ? /^cryptomount /m : /^insmod lvm$/m;
  const faults = [];
  for (const platform of await files.list(GRUB)) {
    const directory = `${GRUB}/${platform}`;
    if (!(await files.stat(directory))?.isDirectory()) continue;
    if (!(await files.list(directory)).some((name) => name.startsWith("core."))) continue;
    if (!needed.test((await files.read(`${directory}/load.cfg`)) ?? ""))
      faults.push(`GRUB for ${platform} cannot open "${holder.tag}", which holds ${GRUB}`);
  }
  return faults;
}
