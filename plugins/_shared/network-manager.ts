import { readFile } from "node:fs/promises";
import { BuildError, type ImageFiles, type Root } from "vmdb2-ts";
import { initOf, installMissing } from "./system.js";

const WAIT_ONLINE = "/etc/systemd/system/systemd-networkd-wait-online.service.d/90-any-link.conf";

export function hasNetworkManager(files: ImageFiles): Promise<boolean> {
  return files.exists("/usr/sbin/NetworkManager");
}

/** Installs `more`, and what systemd-networkd needs unless the system has NetworkManager. */
export async function installManager(root: Root, more: readonly string[]): Promise<void> {
  const { files } = root;
  if (await hasNetworkManager(files)) return installMissing(root, ["udev", ...more]);
  if ((await initOf(files)) === "sysvinit")
    throw new BuildError("systemd-networkd cannot run, since the image's init is not systemd", {
      hint: "install network-manager",
    });
  const init = (await files.exists("/sbin/init")) ? [] : ["systemd-sysv"];
  // Until Debian 11, the package systemd holds the resolver.
  const isOld = /^(10|11)\./.test((await files.read("/etc/debian_version")) ?? "");
  const resolver =
    isOld || (await files.exists("/lib/systemd/systemd-resolved")) ? [] : ["systemd-resolved"];
  await installMissing(root, [...init, "systemd", "udev", ...resolver, ...more]);
}

/** Has systemd-networkd and its resolver start at boot. A link has `seconds` to come up before the boot goes on. */
export async function enableNetworkd(root: Root, seconds: number): Promise<void> {
  const { files } = root;
  await root.run(["systemctl", "enable", "systemd-networkd", "systemd-resolved"]);
  // That package makes the link itself, and a spec may have replaced it on purpose.
  if (!(await root.apt.isInstalled("systemd-resolved")))
    await files.symlink("../run/systemd/resolve/stub-resolv.conf", "/etc/resolv.conf");
  const template = await readFile(new URL("any-link.conf", import.meta.url), "utf8");
  const earlier = Number(/timeout (\d+)/.exec((await files.read(WAIT_ONLINE)) ?? "")?.[1] ?? 0);
  await files.write(WAIT_ONLINE, template.replace("@SECONDS@", String(Math.max(seconds, earlier))));
}
