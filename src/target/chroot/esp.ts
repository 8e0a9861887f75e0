import type { MountedVolume } from "../../cache/tree/tree.js";
import type { Environment } from "../../host/process/environment.js";

/** Where bootctl looks for the ESP. A FAT volume at /boot is the ESP only if there is no other. */
const SEARCH_ORDER = ["/efi", "/boot/efi", "/boot"];

/**
 * Helps bootctl and kernel-install to find the ESP. Left to themselves they want a real FAT mount
 * and its partition in /sys and /dev, and Debian's packages install nothing when they find no ESP.
 */
export function espEnvironment(
  volumes: readonly (MountedVolume & { readonly path: string })[],
  { onHost = false } = {},
): Environment {
  const typeAt = (path: string): string | undefined =>
    volumes.findLast((volume) => volume.path === path)?.type;
  if (!volumes.some(({ type }) => type === "vfat")) return {};
  const relaxed = { SYSTEMD_RELAX_ESP_CHECKS: "1" };
  const esp = SEARCH_ORDER.find((path) => typeAt(path) === "vfat");
  const hasOtherVolume = SEARCH_ORDER.some((path) => path !== esp && typeAt(path));
  if (!hasOtherVolume) return relaxed;
  // The relaxed search would take any volume at /boot for the ESP.
  if (!esp) return {};
  // bootctl also probes /boot for a second boot partition, and fails if it cannot reach the device.
  // The host's own bootctl must not be told otherwise, since it would write to that path on the host.
  const mayProbe = onHost || typeAt("/boot") === "vfat";
  return { ...relaxed, SYSTEMD_ESP_PATH: esp, ...(!mayProbe && { SYSTEMD_XBOOTLDR_PATH: esp }) };
}
