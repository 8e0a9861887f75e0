import type { Host, Root, Volume } from "vmdb2-ts";
import { initOf, installMissing } from "../_shared/system.js";

/** What fstab lists. The initramfs mounts the `early` volumes, and init the others. */
export interface Listed {
  readonly early: readonly Volume[];
  readonly late: readonly Volume[];
}

/**
 * Installs what the booting system lacks to reach these volumes. What apt does not offer is left to
 * the final checks, which warn of it.
 */
export async function installTools(host: Host, root: Root, listed: Listed): Promise<void> {
  const missing = [];
  for (const [path, name] of await toolsFor(root, listed))
    if (!(await root.files.exists(path))) missing.push(name);
  if (missing.length === 0 || !(await root.files.exists("/usr/bin/apt-get"))) return;
  await root.apt.update();
  const trial = [
    "apt-get",
    "install",
    "--simulate",
    "--no-remove",
    "--no-install-recommends",
    ...missing,
  ];
  if ((await root.run(trial, { capture: true, mayFail: true })).status !== 0) return;
  host.info(
    `fstab: installing ${missing.join(", ")}, without which a volume would not be opened at boot`,
  );
  await installMissing(root, missing);
}

/** A file that each needed package has, and its name. */
async function toolsFor(root: Root, { early, late }: Listed): Promise<[string, string][]> {
  const layersOf = (volumes: readonly Volume[], kind: string): Volume[] =>
    volumes.flatMap((volume) => volume.stack()).filter(({ mapping }) => mapping?.kind === kind);
  const [init, hasInitramfs] = [await initOf(root.files), await root.initramfs.hasTools()];
  const earlyLuks = layersOf(early, "luks");
  const hasLateLuks = layersOf(late, "luks").some((volume) => !earlyLuks.includes(volume));
  const tools: [string, string][] = [];
  if (hasInitramfs && earlyLuks.length > 0)
    tools.push(["/usr/share/initramfs-tools/hooks/cryptroot", "cryptsetup-initramfs"]);
  if ((hasInitramfs || init) && layersOf([...early, ...late], "lvm").length > 0)
    tools.push(["/sbin/lvm", "lvm2"]);
  if (init === "sysvinit" && hasLateLuks) tools.push(["/sbin/cryptdisks_start", "cryptsetup"]);
  if (init === "systemd" && hasLateLuks)
    tools.push(["/lib/systemd/systemd-cryptsetup", "systemd-cryptsetup"]);
  // systemd waits for udev to announce each device.
  if (init === "systemd" && late.some((volume) => !early.includes(volume)))
    tools.push(["/lib/systemd/systemd-udevd", "udev"]);
  return tools;
}
