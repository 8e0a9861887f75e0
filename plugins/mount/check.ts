import { join } from "node:path";
import {
  holderOf,
  isReadOnly,
  type Checker,
  type Effects,
  type Keys,
  type PlanChecker,
} from "vmdb2-ts";
import { reportMounted } from "../_shared/volumes.js";
import { settingsOf, unknownOption, type Written } from "./options.js";

type Mount = Effects["mount"];

/** Checks a mount's options and subvolume against the volume's type and its earlier mounts. */
export function checkSettings(mount: Mount, values: Written, checker: Checker<Keys>): void {
  const { volume: tag, options, subvolume } = mount;
  const { before } = checker;
  const at = values.subvolume === undefined ? "options" : "subvolume";
  const inOptions = settingsOf({ options: values.options }).subvolume;
  if (inOptions !== undefined && inOptions !== subvolume)
    checker.error("options", `subvol=${inOptions} contradicts "subvolume"`, "remove one of them");
  checkRepeat(mount, checker);

  const made = before.volume(tag).filesystem;
  if (!made) return;
  const { type } = made;
  // A script may have made another filesystem since, or a step may have, under another tag.
  const isSure =
    before.since(made.step).isExact &&
    !before.all("existing").some(({ tags }) => tags.includes(tag));
  const level = isSure ? "error" : "warn";
  if (type === "swap" && isSure)
    checker.error(
      "mount",
      `"${tag}" is swap space, which cannot be mounted`,
      "remove this step; the fstab step lists swap by itself",
    );
  if (type !== "btrfs" && subvolume !== undefined)
    checker[level](at, `"${tag}" is ${type}, and only btrfs has subvolumes`);
  if (type !== "btrfs" && options.some(isCompression))
    checker[level]("options", `"${tag}" is ${type}, which has no option "compress"`);
  if (isReadOnly(type) && options.includes("rw"))
    checker[level]("options", `"${tag}" is ${type}, which cannot be mounted with "rw"`);
  for (const option of options.filter((word) => !isCompression(word))) {
    const problem = unknownOption(option, type);
    if (problem) checker.warn("options", problem.message, problem.hint);
  }
}

/** Only btrfs may be mounted again: once for each subvolume. */
function checkRepeat(
  { volume, at, alias, options, subvolume }: Mount,
  checker: Checker<Keys>,
): void {
  const { mounts } = checker.before.volume(volume);
  const [first] = mounts;
  if (!first) return;
  if ((subvolume ?? first.subvolume) === undefined) {
    const hint = "a volume stays mounted until the end, so remove one of the steps";
    return reportMounted(checker, "mount", mounts, hint);
  }
  const twin = mounts.find((other) => (other.subvolume ?? "/") === (subvolume ?? "/"))?.step;
  if (twin)
    checker[twin.unless.length > 0 ? "warn" : "error"](
      "subvolume",
      `the subvolume ${subvolume ?? "/"} is mounted already, by step ${twin.number}`,
    );
  if (!at && alias === undefined)
    checker.error(
      "mount",
      `"${volume}" is mounted already, so this subvolume needs a place`,
      'add "mount-on" and "dirname"',
    );
  const ignored = options.find(
    (option) =>
      (isCompression(option) || /^nodata(cow|sum)$/.test(option)) &&
      !first.options.includes(option),
  );
  if (ignored)
    checker.warn(
      "options",
      `btrfs takes "${ignored}" only from a volume's first mount, for all its subvolumes`,
      `put it in step ${first.step.number}`,
    );
}

/** Warns if the mount would hide one that an earlier step always makes. */
export function checkPlace({ volume, at, subvolume }: Mount, checker: Checker<Keys>): void {
  if (!at) return;
  const { certain } = checker.before;
  const parent = certain.volume(at.on).mount;
  const within = join(parent?.path ?? "/", at.path, "/");
  const hidden = certain
    .system(at.on)
    .mounts.find(({ path }) => path && `${path}/`.startsWith(within));
  if (hidden?.at && (hidden.volume !== volume || subvolume !== undefined))
    checker.warn(
      "dirname",
      `"${hidden.volume}" is mounted at ${hidden.path ?? ""} already, and will be hidden`,
    );
}

/** Reports a read-only volume that would hold /boot, where a loader's installer must be able to read. */
export function checkLoaders(tag: string, checker: PlanChecker<Keys>): void {
  const { filesystem, mount } = checker.plan.volume(tag);
  if (!filesystem || !isReadOnly(filesystem.type) || !mount?.root) return;
  const system = checker.plan.system(mount.root);
  const loader = system.all("loader").find(({ readsBoot }) => readsBoot);
  if (loader && holderOf(system.mounts, "/boot")?.step === mount.step)
    checker.error(
      "mount",
      `"${tag}" holds /boot and is ${filesystem.type}, on which step ${loader.step.number} cannot install ${loader.name}`,
      "mount an ext4 volume at /boot, or use the systemd-boot step",
    );
}

function isCompression(option: string): boolean {
  return /^compress(-force)?(=|$)/.test(option);
}
