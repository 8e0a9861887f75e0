import { join } from "node:path";
import { isWithin, unescapeOctal } from "../../host/devices/mount-table.js";
import { BuildError } from "../../report/errors.js";
import { runMkfs } from "../mkfs.js";
import { warnOfLoss } from "../staged/survey.js";
import type { Maker } from "./maker.js";

/** systemd gives this directory an ACL on every system, for journals that cannot be written here. */
const JOURNAL = "/var/log/journal";
/** squashfs keeps a time as 32 bits of seconds, without a sign. */
const LAST_TIME_MS = 2n ** 32n * 1000n;

export const squashfs: Maker = {
  async check(host, mount, directory, files) {
    const command = ["getfacl", "--recursive", "--physical", "--skip-base", "--numeric", "."];
    const listing = await host.read(command, { cwd: directory });
    const [first, ...others] = [...listing.matchAll(/^# file: (.*)$/gm)]
      .map(([, name = ""]) => join(mount.path, unescapeOctal(name)))
      .filter((path) => !isWithin(path, JOURNAL));
    // Without its ACL, a file's group would get all that the ACL's mask allows.
    if (first !== undefined)
      throw new BuildError(`squashfs cannot hold the ACL of ${first}`, {
        output: others.slice(0, 10),
        hint: "use erofs, or remove the ACL with setfacl --remove-all",
      });
    const untimely = files.filter(
      ({ stats }) => stats.mtimeMs < 0 || stats.mtimeMs >= LAST_TIME_MS,
    );
    warnOfLoss(host, mount, "its time, which is not between 1970 and 2106", untimely);
  },

  async make(host, { volume, format, directory, file }) {
    const ours = ["-noappend", "-exit-on-error", "-quiet", "-no-progress"];
    await runMkfs(
      host,
      volume,
      ["mksquashfs", directory, file, ...ours, ...(format.options ?? [])],
      {
        label: `mksquashfs, on "${volume.tag}"`,
        onLine: (line) => line.includes("xattr prefix system.posix_acl"),
      },
    );
  },
};
