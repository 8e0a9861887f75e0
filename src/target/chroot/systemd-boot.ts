import type { Host } from "../../host/host.js";
import type { ImageFiles } from "../../files/files.js";

/** Debian's systemd-boot package copies each new kernel to the ESP through this hook. */
export const SYSTEMD_BOOT_HOOK = "/etc/kernel/postinst.d/zz-systemd-boot";

/** Whether one of the packages is systemd-boot, whose scripts need /proc. */
export function namesSystemdBoot(packages: readonly string[]): boolean {
  return packages.some((name) => /^systemd-boot($|[:=/])/.test(name));
}

/**
 * Debian 13's systemd-boot adds a boot entry if efibootmgr is installed and /sys shows the ESP, and
 * fails without firmware. With these options of apt, its script finds an efibootmgr that does nothing.
 */
export async function bootEntryOptions(files: ImageFiles): Promise<string[]> {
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
export async function warnOfMissingCmdline(host: Host, files: ImageFiles): Promise<void> {
  if (!(await files.exists(SYSTEMD_BOOT_HOOK))) return;
  if (!(await files.list("/boot")).some((name) => /^vmlinu[xz]-/.test(name))) return;
  for (const path of ["/etc/kernel/cmdline", "/usr/lib/kernel/cmdline"])
    if (await files.exists(path)) return;
  host.warn(
    "the image has no /etc/kernel/cmdline, so systemd-boot's entries do not name its root",
    "write that file, with root=..., before the kernel and systemd-boot are installed",
  );
}
