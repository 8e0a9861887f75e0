import { BLKID_FILE } from "../../host/devices/devices.js";
import { SYSTEM_PATH } from "../../host/process/environment.js";

/** Once the image has a boot loader, this name in its /dev leads to shims for the tools that it calls. */
export const LOADER_SHIMS = ".grub";

/** The PATH that apt gives to dpkg, with those shims at its end. */
export const PACKAGE_PATH = `/usr/sbin:/usr/bin:/sbin:/bin:/dev/${LOADER_SHIMS}`;

/**
 * How the environment differs for programs in the image, where the caller's directories and sockets
 * do not exist.
 */
export const IMAGE_ENVIRONMENT = {
  PATH: `${SYSTEM_PATH}:/dev/${LOADER_SHIMS}`,
  HOME: "/root",
  BLKID_FILE,
  DEBIAN_FRONTEND: "noninteractive",
  ...Object.fromEntries(
    [
      "TMPDIR",
      "TMP",
      "TEMP",
      "TEMPDIR",
      "XDG_RUNTIME_DIR",
      "DBUS_SESSION_BUS_ADDRESS",
      "APT_CONFIG",
      "TZ",
    ].map((name) => [name, undefined]),
  ),
};
