import { basename } from "node:path";
import type { ImageFiles } from "../../files/files.js";
import type { Mount } from "../../storage/volume.js";
import type { KnownLoader } from "../loader.js";
import { lendToGrub, takeBackFromGrub } from "./loan.js";
import { grubMenu, grubSearch } from "./menu.js";
import { unreachableGrub } from "./reach.js";
import { BUILD_DEVICE } from "../../host/devices/build-device.js";

const GRUB_CONFIG = "/boot/grub/grub.cfg";

export const grub: KnownLoader = {
  signs: {
    "GRUB (UEFI)": /\/efi\/[^/]+\/grub\w*\.efi$|\/grub2?\/\w+-efi\/core\.efi$/i,
    "GRUB (Open Firmware)": /\/grub2?\/powerpc-ieee1275\/core\.elf$/,
  },
  files: ["grub/grub.cfg", "EFI/*/grub.cfg"],
  program: "/usr/sbin/grub-probe",
  isAwaited: true,
  lend: lendToGrub,
  takeBack: takeBackFromGrub,
  cleanUp: nameRootByUuid,
  menus: (files) => files.map(grubMenu),
  search: grubSearch,
  stagedFaults: async (files, mounts) => ({
    faults: await unreachableGrub(files, mounts),
    hint: "run no grub-install after the grub step, or give /boot a partition of its own",
  }),
  espPackages: /^grub-efi-(amd64|ia32|arm64|arm|riscv64|loong64)$/,
  async usedEsp(files) {
    // grub-install leaves a copy of what it put on the ESP.
    const hasGrub = (await files.stat("/boot/grub"))?.isDirectory();
    for (const platform of hasGrub ? await files.list("/boot/grub") : [])
      if (platform.endsWith("-efi") && (await files.exists(`/boot/grub/${platform}/core.efi`)))
        return "GRUB for EFI";
    return undefined;
  },
  withoutEsp: ["/boot/grub/i386-pc/core.img", "/boot/grub/powerpc-ieee1275/core.elf"],
  bootCode: "GRUB",
  prompt: /grub( rescue)?> /,
};

/**
 * Replaces the build's device with the root's UUID in grub.cfg. update-grub writes the device if a
 * script ran it with a /dev that has no by-uuid links, or if GRUB cannot read the filesystem.
 */
async function nameRootByUuid(files: ImageFiles, root: Mount): Promise<void> {
  const config = await files.read(GRUB_CONFIG);
  if (!config || !BUILD_DEVICE.test(config)) return;
  const deviceName = basename(await root.volume.device());
  const device = `/dev/(?:mapper/)?${deviceName}\\b`;
  const { uuid } = await root.volume.filesystem();
  // squashfs has no UUID of its own.
  const partition = uuid ? undefined : await root.volume.partition();
  const [kind, id] = partition ? ["PARTUUID", partition.uuid] : ["UUID", uuid];
  const renamed = config
    .replace(new RegExp(`\\broot=${device}`, "g"), `root=${kind}=${id}`)
    // The ids of menu entries end with it too.
    .replace(new RegExp(`('gnulinux-[^' ]*-)${device}`, "g"), (_, start: string) => start + id);
  if (renamed !== config) await files.write(GRUB_CONFIG, renamed);
}
