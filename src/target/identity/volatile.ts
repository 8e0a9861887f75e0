import type { ImageFiles } from "../../files/files.js";
import { machineId, MACHINE_ID_FILES } from "./machine-id.js";
import { APT_INDEXES } from "../../host/files/apt-paths.js";

/** Indexes that are made again on demand, and backups that depend on the order of work. */
const REMOVED = [
  ...APT_INDEXES,
  "/var/cache/ldconfig/aux-cache",
  "/var/cache/debconf/config.dat-old",
  "/var/cache/debconf/templates.dat-old",
  "/var/lib/dpkg/status-old",
  "/var/lib/systemd/random-seed",
  "/var/log/apt/eipp.log.xz",
];

/** Logs are emptied rather than removed, since their modes and owners matter. */
const EMPTIED = [
  "/var/log/alternatives.log",
  "/var/log/apt/history.log",
  "/var/log/apt/term.log",
  "/var/log/bootstrap.log",
  "/var/log/dpkg.log",
  "/var/log/fontconfig.log",
];

/** Takes out of a system what differs between two builds of it. */
export async function normalise(files: ImageFiles, id: string): Promise<void> {
  for (const path of REMOVED) await files.remove(path);
  for (const path of EMPTIED) if ((await files.stat(path))?.isFile()) await files.write(path, "");
  for (const path of MACHINE_ID_FILES)
    if (await machineId(files, path)) await files.write(path, `${id}\n`);
}
