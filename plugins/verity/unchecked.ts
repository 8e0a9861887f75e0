import { holderOf, type Host, type Mount, type Root } from "vmdb2-ts";
import { editFstab } from "../_shared/fstab.js";
import { anyExists } from "../_shared/system.js";
import { isWithin } from "../_shared/paths.js";

/** Where the root keeps its own copy of each directory. */
const COPIES = "/usr/lib/sealed";

/** The directories whose files run, or decide what does, and the programs or links that make them. */
const RUNS_CODE: Readonly<Record<string, readonly string[]>> = {
  "/var/spool/cron": ["/usr/sbin/cron", "/usr/sbin/crond", "/usr/sbin/atd", "/usr/bin/crontab"],
  // A name here starts that user's units, and several system accounts have their homes in /var.
  "/var/lib/systemd/linger": ["/lib/systemd/systemd-logind"],
  "/var/lib/extensions": ["/etc/systemd/system/sysinit.target.wants/systemd-sysext.service"],
  "/var/lib/confexts": ["/etc/systemd/system/sysinit.target.wants/systemd-confext.service"],
};
/** cloud-init runs scripts from here, but must write here too. */
const CLOUD = "/var/lib/cloud";

/** If a persist step keeps one of these or a part of it, that may hold what init runs. */
const SYSTEM = ["/etc", "/usr", "/opt", "/root"];

export const TRUSTABLE = [...Object.keys(RUNS_CODE), CLOUD, ...SYSTEM];

/** Has the booted system cover each such directory on an unchecked volume with a copy in the root. */
export async function coverUnchecked(
  host: Host,
  root: Root,
  mounts: readonly Mount[],
  { trusted, kept }: { trusted: readonly string[]; kept: readonly string[] },
): Promise<void> {
  const { files } = root;
  const isExposed = (path: string): boolean =>
    !trusted.includes(path) &&
    (holderOf(mounts, path)?.root !== undefined || kept.some((parent) => isWithin(path, parent)));
  for (const top of SYSTEM.filter((path) => !trusted.includes(path)))
    for (const path of kept.filter((one) => isWithin(one, top)))
      host.warn(
        `persist keeps ${path} where verity does not check it, and files there may run as root`,
        `if that is meant, list ${top} under "trust"`,
      );
  for (const [path, readers] of Object.entries(RUNS_CODE)) {
    if (!isExposed(path) || !(await anyExists(files, readers))) continue;
    for (const directory of [path, COPIES + path]) await files.mkdir(directory);
    await host.run([
      "cp",
      "--archive",
      `${await files.resolve(path)}/.`,
      await files.resolve(COPIES + path),
    ]);
    await editFstab(files, path, () => [COPIES + path, path, "none", "bind,ro", "0", "0"]);
  }
  if (isExposed(CLOUD) && (await files.exists("/usr/bin/cloud-init")))
    host.warn(
      `cloud-init runs what it finds in ${CLOUD} as root, and verity does not check that`,
      `if that is meant, list ${CLOUD} under "trust"`,
    );
}
