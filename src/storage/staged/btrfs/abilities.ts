import { spawnSync } from "node:child_process";
import { commandEnvironment, which } from "../../../host/process/environment.js";
import { compressionOf } from "../../mount-options.js";
import type { Mount } from "../../volume.js";

/**
 * What this host's mkfs.btrfs is too old to do for a mount, when it makes the filesystem from a
 * directory. The result follows the word "cannot". It is undefined if nothing is in the way.
 */
export function btrfsObstacle({
  subvolume = "/",
  options,
}: Pick<Mount, "subvolume" | "options">): string | undefined {
  const wanted = [
    ...(subvolume === "/" ? [] : [{ sign: "default-ro", what: "make subvolumes", since: "6.12" }]),
    ...(compressionOf(options) ? [{ sign: "--compress", what: "compress", since: "6.13" }] : []),
  ];
  if (wanted.length === 0 || !which("mkfs.btrfs")) return undefined;
  const { stdout, stderr } = spawnSync("mkfs.btrfs", ["--help"], { env: commandEnvironment() });
  const help = String(stdout) + String(stderr);
  const lacking = wanted.filter(({ sign }) => !help.includes(sign));
  const since = lacking.at(-1)?.since;
  const what = lacking.map((ability) => ability.what).join(" or ");
  return (
    since &&
    `${what}: this host's mkfs.btrfs is too old, and btrfs-progs ${since} or later is needed`
  );
}
