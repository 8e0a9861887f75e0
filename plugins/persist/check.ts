import { BuildError, holderOf, isReadOnly, type Keys, type PlanChecker } from "vmdb2-ts";
import { matching } from "../_shared/text-keys.js";
import { isWithin } from "../_shared/paths.js";

/** An overlay's options cannot hold other characters safely. */
export const plainPath = matching(
  /^(\/(?!\.\.?(\/|$))[\w.+@-]+)+\/?$/,
  "a plain absolute path, such as /home",
).map((text) => {
  const path = text.replace(/\/$/, "");
  if (/^\/(proc|sys|dev|run)(\/|$)/.test(path))
    throw new BuildError(`must hold paths that are on a disk, not ${path}`);
  if (!/^\/etc\/(passwd|group|g?shadow)$/.test(path)) return path;
  throw new BuildError(`cannot hold ${path} alone, since passwd makes files beside it`, {
    hint: "list /etc",
  });
});

export function checkPersist(
  tag: string,
  paths: readonly string[],
  checker: PlanChecker<Keys>,
): void {
  const { plan, before } = checker;
  const { mount, filesystem, isMapped } = plan.volume(tag);
  const type = filesystem?.type ?? "";
  const refuse = (message: string, hint?: string): void => checker.error("persist", message, hint);
  if (before.all("persist").length > 0)
    refuse("a spec can have only one persist step", "list all paths in the first");
  else if (mount?.path === "/")
    refuse(`"${tag}" is the root`, "name the volume that is to keep the changes");
  else if (isReadOnly(type) || mount?.options.includes("ro")) refuse(`"${tag}" is read-only`);
  else if (/fat|msdos|ntfs/.test(type))
    refuse(`"${tag}" is ${type}, which keeps no owners or modes`, "use ext4");
  else if (isMapped) refuse(`"${tag}" must be directly on a partition, without LUKS or LVM`);
  if (!mount?.root || mount.path === "/") return;

  for (const path of paths) {
    const holder = holderOf(plan.system(mount.root).mounts, path);
    if (isWithin(mount.path ?? "", path) && path !== mount.path)
      checker.error(
        "paths",
        `${path} holds the volume itself, at ${mount.path ?? ""}`,
        "mount it elsewhere, such as at /data",
      );
    else if (holder && holder.path !== "/")
      checker.note("paths", `${path} is on "${holder.volume}" already, and stays there`);
  }
}
