import type { Root } from "vmdb2-ts";
import type { Destination } from "./destination.js";
import type { Platform } from "./platform.js";
import { earlyCommandsOption, type Opening } from "./staged-volumes.js";

/** Installs the loader without touching the host's NVRAM. `opening` leads it to /boot, if grub-install cannot. */
export async function installLoader(
  root: Root,
  platform: Platform,
  destination: Destination,
  opening: Opening = { modules: [], commands: [] },
): Promise<void> {
  const command = [
    "grub-install",
    `--target=${platform.target}`,
    "--no-nvram",
    `--modules=${["part_msdos", "part_gpt", ...opening.modules].join(" ")}`,
    ...(opening.commands.length > 0 ? [earlyCommandsOption(opening.commands)] : []),
  ];
  if (destination.firmware === "uefi") {
    // Ubuntu's grub-install fills the removable path unasked, and lacks the option.
    const { stdout } = await root.run(["grub-install", "--help"], { capture: true });
    const removable = stdout.includes("--force-extra-removable") ? ["--force-extra-removable"] : [];
    await root.run([...command, ...removable, `--efi-directory=${destination.mount.path}`]);
  } else {
    const target = destination.firmware === "bios" ? destination.disk : destination.partition;
    const device = await target.device();
    await root.run([...command, device.replace(/^.*\/dev\//, "/dev/")]);
  }
}
