import { basename } from "node:path";
import type { Host } from "../host/host.js";
import type { ImageFiles } from "../files/files.js";
import type { MountedVolume } from "../cache/tree/tree.js";
import type { Environment } from "../host/process/environment.js";
import type { BootFile, KnownLoader, MenuEntry } from "./loader.js";

/** Debian's systemd-boot package copies each new kernel to the ESP through this hook. */
const SYSTEMD_BOOT_HOOK = "/etc/kernel/postinst.d/zz-systemd-boot";
/** Where bootctl looks for the ESP. A FAT volume at /boot is the ESP only if there is no other. */
const SEARCH_ORDER = ["/efi", "/boot/efi", "/boot"];

export const systemdBoot: KnownLoader = {
  signs: { "systemd-boot": /\/efi\/systemd\/systemd-boot\w*\.efi$|\/loader\/loader\.conf$/i },
  files: ["loader/entries/*.conf", "loader/loader.conf"],
  program: SYSTEMD_BOOT_HOOK,
  needsMounts: /^systemd-boot($|[:=/])/,
  environment: espEnvironment,
  aptOptions: bootEntryOptions,
  afterInstall: warnOfMissingCmdline,
  menus: (files) => [loaderEntries(files)],
  espPackages: /^systemd-boot$/,
};

/** The files in loader/entries, which make one menu together. */
function loaderEntries(files: readonly BootFile[]): MenuEntry[] {
  const settings = files.find(({ path }) => path.endsWith("/loader.conf"))?.text ?? "";
  const chosen = /^\s*default\s+(\S+)/m.exec(settings)?.[1];
  return files
    .filter(({ path }) => path.includes("/entries/"))
    .map(({ path, lines }) => ({
      lines: [...lines],
      isOwn: chosen === basename(path) || chosen === basename(path, ".conf") || undefined,
    }));
}

/**
 * Helps bootctl and kernel-install to find the ESP. Left to themselves they want a real FAT mount
 * and its partition in /sys and /dev, and Debian's packages install nothing when they find no ESP.
 */
function espEnvironment(
  volumes: readonly (MountedVolume & { readonly path: string })[],
  onHost: boolean,
): Environment {
  const typeAt = (path: string): string | undefined =>
    volumes.findLast((volume) => volume.path === path)?.type;
  if (!volumes.some(({ type }) => type === "vfat")) return {};
  const relaxed = { SYSTEMD_RELAX_ESP_CHECKS: "1" };
  const esp = SEARCH_ORDER.find((path) => typeAt(path) === "vfat");
  const hasOtherVolume = SEARCH_ORDER.some((path) => path !== esp && typeAt(path));
  if (!hasOtherVolume) return relaxed;
  // The relaxed search would take any volume at /boot for the ESP.
  if (!esp) return {};
  // bootctl also probes /boot for a second boot partition, and fails if it cannot reach the device.
  // The host's own bootctl must not be told otherwise, since it would write to that path on the host.
  const mayProbe = onHost || typeAt("/boot") === "vfat";
  return { ...relaxed, SYSTEMD_ESP_PATH: esp, ...(!mayProbe && { SYSTEMD_XBOOTLDR_PATH: esp }) };
}

/**
 * Debian 13's systemd-boot adds a boot entry if efibootmgr is installed and /sys shows the ESP, and
 * fails without firmware. With these options of apt, its script finds an efibootmgr that does nothing.
 */
async function bootEntryOptions(files: ImageFiles): Promise<string[]> {
  if (!(await files.exists("/sys/class/block"))) return [];
  // /usr/sbin comes before the real program's /usr/bin on dpkg's PATH.
  const link = "/usr/sbin/efibootmgr";
  const isWanted = "grep -qs efibootmgr /var/lib/dpkg/info/systemd-boot.postinst";
  return [
    `--pre-invoke=! { [ -x /bin/efibootmgr ] && ${isWanted}; } || ln -sf /bin/true ${link}`,
    `--post-invoke=! [ ${link} -ef /bin/true ] || rm ${link}`,
  ].flatMap((option) => ["-o", `Dpkg::Options::=${option}`]);
}

/** Without a command line of the image's own, kernel-install takes the host's, or none. */
async function warnOfMissingCmdline(host: Host, files: ImageFiles): Promise<void> {
  if (!(await files.exists(SYSTEMD_BOOT_HOOK))) return;
  if (!(await files.list("/boot")).some((name) => /^vmlinu[xz]-/.test(name))) return;
  for (const path of ["/etc/kernel/cmdline", "/usr/lib/kernel/cmdline"])
    if (await files.exists(path)) return;
  host.warn(
    "the image has no /etc/kernel/cmdline, so systemd-boot's entries do not name its root",
    "write that file, with root=..., before the kernel and systemd-boot are installed",
  );
}
