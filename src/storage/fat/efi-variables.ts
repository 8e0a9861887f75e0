import { existsSync } from "node:fs";
import type { Host } from "../../host/host.js";
import { mountAt } from "../../host/devices/mount-table.js";
import type { Volume } from "../volume.js";

const EFI_VARIABLES = "/sys/firmware/efi/efivars";

/**
 * A script on the host may run bootctl on a FAT volume, and bootctl would add it to the host's boot
 * menu. So a build with mounts of its own covers the host's variables with an empty directory.
 * A real disk is left out, since the host may be meant to boot from it.
 */
export async function hideEfiVariables(host: Host, volume: Volume): Promise<void> {
  const isOnDevice = volume.stack().some(({ disk }) => disk?.isDevice);
  if (!host.own.mounts || isOnDevice || !existsSync(EFI_VARIABLES)) return;
  if (mountAt(EFI_VARIABLES)?.type === "tmpfs") return;
  await host.run(["mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", EFI_VARIABLES]);
}
