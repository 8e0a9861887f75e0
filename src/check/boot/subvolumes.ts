import { isDefaultSubvolume } from "../../storage/mount-options.js";
import type { Mount } from "../../storage/volume.js";
import type { SystemFile } from "./boot-files.js";
import { fields } from "../../host/devices/fstab.js";

/** The lines of fstab that would mount another subvolume than the build filled at that place. */
export function wrongSubvolumes(files: readonly SystemFile[], mounts: readonly Mount[]): string[] {
  const lines = files.filter(({ kind }) => kind === "fstab").flatMap((file) => file.lines);
  const plain = (path: string): string => path.split("/").filter(Boolean).join("/") || "/";
  return lines.flatMap(({ place, text }) => {
    const [, point = "", type, options = ""] = fields(text);
    const mount = mounts.findLast(
      ({ path }) => point.startsWith("/") && plain(path) === plain(point),
    );
    if (!mount?.subvolume || type !== "btrfs" || /(^|,)subvolid=/.test(options)) return [];
    const named = /.*(?:^|,)subvol=([^,]*)/.exec(options)?.[1];
    if (named === undefined ? isDefaultSubvolume(mount) : plain(named) === mount.subvolume)
      return [];
    return `${place} lacks subvol=${mount.subvolume}, which holds the files of ${mount.path}`;
  });
}
