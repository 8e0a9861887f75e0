import { readFile } from "node:fs/promises";
import type { ImageFiles } from "../../files/files.js";

/**
 * Where the shim goes. /usr/sbin comes before the real program's /usr/bin on the PATH of
 * scripts and of dpkg.
 */
const DETECT_VIRT = "/usr/sbin/systemd-detect-virt";
const APT_SETTING = "/etc/apt/apt.conf.d/00vmdb2-ts-grub";
const DEBCONF_FILES = ["/var/cache/debconf/config.dat", "/var/cache/debconf/config.dat-old"];
/**
 * Matches a variable in debconf's database, such as a list of disks, that names a device of the
 * build.
 */
const DEVICE_VARIABLE = /^( \w+ = ).*\/dev\/(?:mapper\/)?(?:loop\d|vmdb2-ts-).*$/gm;

/** Once GRUB has a menu, this lets a step upgrade GRUB or add a kernel as a running system would. */
export async function lendToGrub(files: ImageFiles, packagePath: string): Promise<void> {
  if (!(await files.exists("/boot/grub/grub.cfg"))) return;
  // GRUB's package and its kernel hook do nothing in a container, and since Debian 13 systemd
  // takes the build's PID namespace for one. A new kernel would be missing from the menu.
  if (!(await files.stat(DETECT_VIRT, false)))
    await files.write(DETECT_VIRT, await detectVirtShim(), { mode: 0o755 });
  // GRUB finds no UUID without udevadm. The build lends one, but apt resets PATH.
  if (await files.exists("/etc/apt"))
    await files.write(APT_SETTING, `DPkg::Path "${packagePath}";\n`);
}

/** Removes what was lent, and the names of the build's devices that GRUB's package has noted. */
export async function takeBackFromGrub(files: ImageFiles): Promise<void> {
  await files.remove(APT_SETTING);
  const shim = await files.read(DETECT_VIRT);
  if (shim && shim === (await detectVirtShim())) await files.remove(DETECT_VIRT);
  if (!(await files.exists("/boot/grub"))) return;
  for (const path of DEBCONF_FILES) {
    const text = (await files.read(path)) ?? "";
    const cleaned = text.replace(DEVICE_VARIABLE, "$1");
    if (cleaned !== text) await files.write(path, cleaned);
  }
}

function detectVirtShim(): Promise<string> {
  return readFile(new URL("detect-virt.sh", import.meta.url), "utf8");
}
