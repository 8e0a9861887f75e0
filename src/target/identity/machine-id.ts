import { randomBytes } from "node:crypto";
import { readFile } from "node:fs/promises";
import { ifPresent } from "../../report/errors.js";
import type { ImageFiles } from "../../files/files.js";

export const MACHINE_ID_FILES = ["/etc/machine-id", "/var/lib/dbus/machine-id"];

/** systemd derives a machine-id from a virtual machine's UUID, and so can arrive at the host's. */
export async function dropHostMachineId(files: ImageFiles): Promise<void> {
  const hosts = (await ifPresent(readFile("/etc/machine-id", "utf8")))?.trim();
  const fresh = randomBytes(16).toString("hex");
  for (const path of MACHINE_ID_FILES) {
    if (hosts && (await machineId(files, path)) === hosts) await files.write(path, `${fresh}\n`);
  }
}

export async function machineId(files: ImageFiles, path: string): Promise<string | undefined> {
  return /^[\da-f]{32}(?=\n?$)/.exec((await files.read(path)) ?? "")?.[0];
}
