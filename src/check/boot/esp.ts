import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { mountAt } from "../../host/devices/mount-table.js";
import type { Mount, Volume } from "../../storage/volume.js";
import type { ImageFiles } from "../../files/files.js";
import type { State } from "../../state/state.js";
import { ESP_PATHS } from "../../host/devices/esp-paths.js";
import { LOADERS } from "../../loaders/all.js";
import { installedIn } from "../../host/files/dpkg-status.js";
import { pathsOnFat } from "../../storage/fat/read.js";

const WITHOUT_ESP = LOADERS.flatMap(({ withoutEsp = [] }) => withoutEsp);
/** What firmware starts from an ESP, or a Raspberry Pi or U-Boot from a partition so flagged. */
const BOOTABLE =
  /(\.efi|(^|\/)(startup\.nsh|config\.txt|extlinux\.conf|boot\.scr|syslinux\.cfg))$/i;

/**
 * Reports a fault if a system has an EFI loader installed and has an ESP, but no loader is on the
 * ESP.
 */
export async function checkEsp(state: State, root: Mount): Promise<string[]> {
  const loader = await installedLoader(state.rootAt(root).files);
  if (!loader) return [];
  const empty = [];
  for (const volume of await state.allVolumes()) {
    const mount = state.storage.mounts.find((candidate) => candidate.volume === volume);
    const isEsp =
      ESP_PATHS.includes(mount?.path ?? "") || (await volume.partition())?.role === "esp";
    // On GPT, parted's boot flag makes any partition an ESP.
    if (!isEsp || (await volume.probe())?.type !== "vfat") continue;
    const names = await filesOn(volume, mount);
    if (!names || names.some((name) => BOOTABLE.test(name))) return [];
    empty.push(`${loader} is installed, but the ESP "${volume.tag}" holds no boot loader`);
  }
  return empty;
}

async function installedLoader(files: ImageFiles): Promise<string | undefined> {
  for (const loader of LOADERS) {
    const name = await loader.usedEsp?.(files);
    if (name) return name;
  }
  // A package alone proves little: another may have pulled it in.
  for (const path of WITHOUT_ESP) if (await files.exists(path)) return undefined;
  return (await installedIn(files))
    .map(({ name }) => name)
    .find((name) => LOADERS.some(({ espPackages }) => espPackages?.test(name)));
}

/** The names of a FAT volume's files, less empty ones if it is mounted. Undefined if unknown. */
async function filesOn(volume: Volume, mount?: Mount): Promise<string[] | undefined> {
  if (!mount) return pathsOnFat(await volume.device());
  if (!mountAt(mount.directory)) return undefined;
  const names = [];
  for (const name of await readdir(mount.directory, { recursive: true })) {
    const stats = await stat(join(mount.directory, name)).catch(() => undefined);
    if (stats?.isFile() && stats.size > 0) names.push(name);
  }
  return names;
}
