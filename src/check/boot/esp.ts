import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { which } from "../../host/process/environment.js";
import { mountAt } from "../../host/devices/mount-table.js";
import type { Runner } from "../../host/process/runner.js";
import type { Mount, Volume } from "../../storage/volume.js";
import type { ImageFiles } from "../../files/files.js";
import type { State } from "../../state/state.js";
import { ESP_PATHS } from "../../host/devices/esp-paths.js";

/** These packages exist to put a loader on the ESP, unlike those ending in -bin or -efi. */
const LOADER_PACKAGE =
  /^Package: (systemd-boot|grub-efi-(?:amd64|ia32|arm64|arm|riscv64|loong64))$/m;
/** What firmware starts from an ESP, or a Raspberry Pi or U-Boot from a partition so flagged. */
const BOOTABLE =
  /(\.efi|(^|\/)(startup\.nsh|config\.txt|extlinux\.conf|boot\.scr|syslinux\.cfg))$/i;
/** Signs that a system boots without its ESP. */
const OTHER_LOADERS = [
  "/boot/grub/i386-pc/core.img",
  "/boot/grub/powerpc-ieee1275/core.elf",
  "/boot/extlinux/extlinux.conf",
  "/boot/syslinux/syslinux.cfg",
  "/boot/extlinux.conf",
  "/boot/boot.scr",
  "/boot/firmware/config.txt",
  "/boot/config.txt",
];

/**
 * Reports a fault if a system has an EFI loader installed and has an ESP, but no loader is on the
 * ESP.
 */
export async function checkEsp(runner: Runner, state: State, root: Mount): Promise<string[]> {
  const loader = await installedLoader(state.rootAt(root).files);
  if (!loader) return [];
  const empty = [];
  for (const volume of await state.allVolumes()) {
    const mount = state.storage.mounts.find((candidate) => candidate.volume === volume);
    const isEsp =
      ESP_PATHS.includes(mount?.path ?? "") || (await volume.partition())?.role === "esp";
    // On GPT, parted's boot flag makes any partition an ESP.
    if (!isEsp || (await volume.probe())?.type !== "vfat") continue;
    const names = await filesOn(runner, volume, mount);
    if (!names || names.some((name) => BOOTABLE.test(name))) return [];
    empty.push(`${loader} is installed, but the ESP "${volume.tag}" holds no boot loader`);
  }
  return empty;
}

async function installedLoader(files: ImageFiles): Promise<string | undefined> {
  // grub-install leaves a copy of what it put on the ESP.
  const hasGrub = (await files.stat("/boot/grub"))?.isDirectory();
  for (const platform of hasGrub ? await files.list("/boot/grub") : [])
    if (platform.endsWith("-efi") && (await files.exists(`/boot/grub/${platform}/core.efi`)))
      return "GRUB for EFI";

  // A package alone proves little: another may have pulled it in.
  for (const path of OTHER_LOADERS) if (await files.exists(path)) return undefined;
  const packages = ((await files.read("/var/lib/dpkg/status")) ?? "").split("\n\n");
  return packages
    .filter((stanza) => /^Status: .* installed$/m.test(stanza))
    .map((stanza) => LOADER_PACKAGE.exec(stanza)?.[1])
    .find(Boolean);
}

/** The names of a FAT volume's files, less empty ones if it is mounted. Undefined if unknown. */
async function filesOn(
  runner: Runner,
  volume: Volume,
  mount?: Mount,
): Promise<string[] | undefined> {
  if (mount) {
    if (!mountAt(mount.directory)) return undefined;
    const names = [];
    for (const name of await readdir(mount.directory, { recursive: true })) {
      const stats = await stat(join(mount.directory, name)).catch(() => undefined);
      if (stats?.isFile() && stats.size > 0) names.push(name);
    }
    return names;
  }
  if (!which("mdir")) return undefined;
  const command = ["mdir", "-i", await volume.device(), "-/", "-a", "-b", "::"];
  const env = { MTOOLS_SKIP_CHECK: "1", MTOOLSRC: "/dev/null" };
  // It fails on an empty volume.
  return (await runner.read(command, { env, mayFail: true })).split("\n");
}
