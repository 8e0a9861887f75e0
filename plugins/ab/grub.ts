import { chmod } from "node:fs/promises";
import { HOME, type SlotLoader } from "./release.js";

/** The scripts of update-grub that would name this build's root in the menu, which both slots share. */
const NAME_THE_ROOT = ["00_header", "05_debian_theme", "10_linux", "20_linux_xen", "30_os-prober"];

export const grub: SlotLoader = {
  async finish(release) {
    const { root } = release;
    const { files } = root;
    await release.installBackend("file");
    await release.writeState();
    await files.write(`${HOME}/choose.cfg`, await release.chooser("choose.cfg", 10));
    await release.install("grub-menu.sh", "/etc/grub.d/00_ab");
    // dpkg keeps the mode of a configuration file when it upgrades it.
    for (const path of NAME_THE_ROOT.map((name) => `/etc/grub.d/${name}`))
      if (await files.exists(path)) await chmod(await files.resolve(path), 0o644);
    await root.run(["grub-mkconfig", "--output=/boot/grub/grub.cfg"], { kernelFilesystems: true });
  },
};
