import type { Root } from "vmdb2-ts";
import type { Destination } from "./destination.js";
import type { Platform } from "./platform.js";

/** Installs the loader without touching the host's NVRAM, so that upgrades in the image renew it. */
export async function installLoader(
  root: Root,
  platform: Platform,
  destination: Destination,
): Promise<void> {
  const command = [
    "grub-install",
    `--target=${platform.target}`,
    "--no-nvram",
    "--modules=part_msdos part_gpt",
  ];
  if (destination.firmware === "uefi") {
    // Ubuntu's grub-install fills the removable path unasked, and lacks the option.
    const { stdout } = await root.run(["grub-install", "--help"], { capture: true });
    const removable = stdout.includes("--force-extra-removable") ? ["--force-extra-removable"] : [];
    await root.run([...command, ...removable, `--efi-directory=${destination.directory}`]);
  } else {
    const device = await (
      destination.firmware === "bios" ? destination.disk : destination.partition
    ).device();
    await root.run([...command, device.replace(/^.*\/dev\//, "/dev/")]);
  }

  const question = {
    bios: "grub-pc/cloud_style_installation",
    uefi: "grub2/force_efi_extra_removable",
    ieee1275: undefined,
  }[platform.firmware];
  if (question)
    await root.run(["debconf-set-selections"], {
      input: `${platform.package} ${question} boolean true\n`,
    });
}
