import { randomBytes } from "node:crypto";
import { readFile } from "node:fs/promises";
import { ifPresent } from "../report/errors.js";
import type { ImageFiles } from "./files.js";

/** systemd derives a machine-id from a virtual machine's UUID, and so can arrive at the host's. */
export async function dropHostMachineId(files: ImageFiles): Promise<void> {
  const hosts = (await ifPresent(readFile("/etc/machine-id", "utf8")))?.trim();
  const fresh = `${randomBytes(16).toString("hex")}\n`;
  for (const path of ["/etc/machine-id", "/var/lib/dbus/machine-id"]) {
    if (hosts && /^[\da-f]{32}$/.test(hosts) && (await files.read(path))?.trim() === hosts)
      await files.write(path, fresh);
  }
}
