import { readFile } from "node:fs/promises";
import { shellQuote, type Host, type Root } from "vmdb2-ts";
import type { Destination } from "./destination.js";
import type { Platform } from "./platform.js";

const HOOK = "/etc/grub.d/01_renew_loader";
/** A line in fstab takes precedence over a unit in this directory. */
const UNITS = "/usr/local/lib/systemd/system";

/** Debconf's answers, as "question type value". */
const ANSWERS = {
  bios: [
    // With no disk named, the package fails unless it is told that this is meant.
    "grub-pc/install_devices_empty boolean true",
    "grub-pc/install_devices seen true",
    // Ubuntu's package has a question of its own, and then finds the disk itself.
    "grub-pc/cloud_style_installation boolean true",
  ],
  uefi: ["grub2/force_efi_extra_removable boolean true"],
  ieee1275: [],
};

/** Keeps an upgrade of GRUB's package from asking a question. */
export async function answerDebconf(root: Root, platform: Platform): Promise<void> {
  const answers = ANSWERS[platform.firmware].map((answer) => `${platform.package} ${answer}\n`);
  if (answers.length > 0) await root.run(["debconf-set-selections"], { input: answers.join("") });
}

/** Makes an upgrade of GRUB's package renew the loader. */
export async function prepareForUpgrades(
  host: Host,
  root: Root,
  platform: Platform,
  destination: Destination,
): Promise<void> {
  const settings: Record<string, string> = {
    PACKAGE: platform.package,
    TARGET: platform.target,
    DESTINATION: await identify(host, destination),
    APART: String(destination.firmware === "bios" && destination.isApartFromBoot),
  };
  const template = await readFile(new URL("./renew-loader.sh", import.meta.url), "utf8");
  const hook = template.replace(/@([A-Z]+)@/g, (_, name: string) =>
    shellQuote(settings[name] ?? ""),
  );
  await root.files.write(HOOK, hook, { mode: 0o755 });

  if (destination.firmware === "uefi" && destination.mount.implicit)
    await mountEspAtBoot(root, (await destination.mount.volume.filesystem()).uuid);
}

/** An id for the destination that stays the same on whichever machine boots the image. */
async function identify(host: Host, destination: Destination): Promise<string> {
  if (destination.firmware === "uefi") return destination.mount.path;
  if (destination.firmware === "ieee1275")
    return (await destination.partition.partition())?.uuid ?? "";
  const blkid = ["blkid", "--probe", "--match-tag", "PTUUID", "--output", "value"];
  // An empty id would match every disk that has no table.
  return (await host.read([...blkid, destination.disk.path], { mayFail: true })) || "none";
}

/**
 * Mounts the ESP at boot when fstab does not list it. GRUB's package renews the loader only on a
 * mounted ESP.
 */
async function mountEspAtBoot({ files }: Root, uuid: string): Promise<void> {
  const template = await readFile(new URL("./boot-efi.mount", import.meta.url), "utf8");
  const unit = template.replace("@UUID@", () => uuid);
  await files.write(`${UNITS}/boot-efi.mount`, unit);
  await files.symlink("../boot-efi.mount", `${UNITS}/local-fs.target.wants/boot-efi.mount`);
}
