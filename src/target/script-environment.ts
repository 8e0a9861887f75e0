import { BLKID_FILE, STAND_INS } from "../host/devices.js";
import { SYSTEM_PATH, type Environment } from "../host/environment.js";
import type { RunOptions } from "../host/runner.js";
import type { EnterOptions } from "./root.js";

/** The caller's directories and sockets do not exist in the image. */
export const IMAGE_ENVIRONMENT = {
  PATH: SYSTEM_PATH,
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

const GRUB_TOOLS = /update-grub|grub-(install|mkconfig|probe)/;

export function scriptNeeds(script: string): EnterOptions {
  return {
    kernelFilesystems: GRUB_TOOLS.test(script),
    ownPolicy: script.includes("policy-rc.d"),
  };
}

export function imageEnvironment(commands: string, { env }: RunOptions): Environment {
  const path = GRUB_TOOLS.test(commands) ? { PATH: `${SYSTEM_PATH}:${STAND_INS}` } : {};
  return { ...IMAGE_ENVIRONMENT, ...path, ...env };
}
