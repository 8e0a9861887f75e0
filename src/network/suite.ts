import { spawnSync } from "node:child_process";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import { commandEnvironment } from "../host/process/environment.js";
import type { Tool } from "../host/machine/tools.js";

export const DEBIAN_KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg";

const SCRIPT = fileURLToPath(new URL("suite-defaults.sh", import.meta.url));

/** What the host's debootstrap knows of a suite. One that it does not know is taken for Debian's. */
export interface Suite {
  /** The distribution, as its keyring names it: "debian", "ubuntu", "kali" and so on. */
  readonly distribution: string;
  readonly keyring: string;
  /** The usual mirror, if debootstrap knows the suite. */
  readonly mirror?: string;
}

export function describeSuite(suite: string, architecture: string): Suite {
  const options = { env: commandEnvironment(), encoding: "utf8" } as const;
  const { stdout } = spawnSync("sh", [SCRIPT, suite, architecture], options);
  const [named, mirror] = stdout.split("\n");
  const keyring = named || DEBIAN_KEYRING;
  const distribution = basename(keyring).replace(/-.*/, "");
  return { distribution, keyring, mirror: mirror || undefined };
}

/** The keyring of a suite, as something that the host must have. */
export function keyringTool({ distribution, keyring }: Suite): Tool {
  const name = `${distribution.replace(/^./, (first) => first.toUpperCase())}'s keyring`;
  if (distribution === "debian")
    return { name, package: "debian-archive-keyring", files: [DEBIAN_KEYRING] };
  return {
    name,
    package: distribution === "ubuntu" ? "ubuntu-keyring" : `${distribution}-archive-keyring`,
    files: [keyring],
    otherwise:
      'name a copy of it with the step\'s "keyring" key, or set "check_signature: false" to trust the mirror unchecked',
  };
}
