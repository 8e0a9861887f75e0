import type { Host } from "../../host/host.js";
import type { ImageFiles } from "../files/files.js";

/** Debian's systemd-boot package copies each new kernel to the ESP through this hook. */
export const SYSTEMD_BOOT_HOOK = "/etc/kernel/postinst.d/zz-systemd-boot";

/** Whether one of the packages is systemd-boot, whose scripts need /proc. */
export function namesSystemdBoot(packages: readonly string[]): boolean {
  return packages.some((name) => /^systemd-boot($|[:=/])/.test(name));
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
