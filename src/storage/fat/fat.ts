import { mkdir, open } from "node:fs/promises";
import type { Host } from "../../host/host.js";
import { detachWithin } from "../../host/devices/mount-table.js";
import { hideEfiVariables } from "./efi-variables.js";
import { keepEarlier, stampCopies } from "./earlier.js";
import { Gatherer } from "./gather.js";
import { Journal } from "./journal.js";
import { extractFat, listFat } from "./read.js";
import { FatTable } from "./table.js";
import { writeFat } from "./write.js";
import type { Mount } from "../volume.js";

/**
 * Takes the place of a FAT mount where the kernel has no driver: a tmpfs of the same size, copied to
 * the volume at the end. It carries the device's name, so findmnt and GRUB see the real volume.
 */
export async function stageFat(
  host: Host,
  mount: Mount,
  device: string,
  { name = device, epoch }: { name?: string; epoch?: number } = {},
): Promise<(keep: boolean) => Promise<void>> {
  await hideEfiVariables(host, mount.volume);
  // Mounted here too, so that the files outlive a script that unmounts the volume.
  const directory = host.scratchPath("fat");
  await mkdir(directory);
  const stamps = await withFat(device, async (fat) => {
    const earlier = await listFat(fat);
    const options = `mode=755,size=${fat.size}`;
    await host.run(["mount", "--no-canonicalize", "-t", "tmpfs", "-o", options, name, directory]);
    await extractFat(fat, earlier, directory);
    return stampCopies(earlier, directory);
  });
  await host.run(["mount", "--bind", directory, mount.directory], { uninterruptible: true });
  const journal = new Journal(directory);

  return async (keep) => {
    try {
      if (!keep) return;
      const top = await new Gatherer(host, mount, directory, journal, epoch).gather();
      await withFat(device, async (fat) => {
        const present = await listFat(fat);
        keepEarlier(top, present, stamps);
        await writeFat(fat, present, top, mount);
        // A loop device reports only here that the host's disk is full.
        if ((await fat.file.stat()).isBlockDevice()) await fat.file.datasync();
      });
    } finally {
      journal.close();
      await detachWithin(host, mount.directory);
      await detachWithin(host, directory);
    }
  };
}

export async function withFat<T>(device: string, use: (fat: FatTable) => Promise<T>): Promise<T> {
  await using file = await open(device, "r+");
  return await use(await FatTable.read(file));
}
