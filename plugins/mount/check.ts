import { isReadOnly, type Checker, type Keys, type PlannedStep } from "vmdb2-ts";
import { isPredictable } from "../_shared/earlier.js";
import { settingsOf, unknownOption } from "./options.js";

type Written = Readonly<Record<string, unknown>>;

/** Checks a mount step's options and subvolume against the volume's type and its earlier mounts. */
export function checkSettings(values: Written, checker: Checker<Keys>): void {
  const tag = String(values.mount);
  const { options, subvolume } = settingsOf(values);
  const at = values.subvolume === undefined ? "options" : "subvolume";
  const inOptions = settingsOf({ options: values.options }).subvolume;
  if (inOptions !== undefined && inOptions !== subvolume)
    checker.error("options", `subvol=${inOptions} contradicts "subvolume"`, "remove one of them");

  const { earlier } = checker;
  const made = earlier.findLast((step) => step.name === "mkfs" && step.values.partition === tag);
  const type = made && String(made.values.mkfs);
  if (made && type && type !== "btrfs") {
    // A script may have made another filesystem since.
    const level = earlier.slice(earlier.indexOf(made)).every(isPredictable) ? "error" : "warn";
    if (subvolume !== undefined)
      checker[level](at, `"${tag}" is ${type}, and only btrfs has subvolumes`);
    if (options.some(isCompression))
      checker[level]("options", `"${tag}" is ${type}, which has no option "compress"`);
    if (isReadOnly(type) && options.includes("rw"))
      checker[level]("options", `"${tag}" is ${type}, which cannot be mounted with "rw"`);
  }
  for (const option of options.filter((word) => !isCompression(word))) {
    const problem = type && unknownOption(option, type);
    if (problem) checker.warn("options", problem.message, problem.hint);
  }

  const mounts = earlier.filter(
    ({ name, values: other }) => name === "mount" && [other.mount, other["fs-tag"]].includes(tag),
  );
  checkRepeat(values, mounts, checker);
}

function checkRepeat(
  values: Written,
  mounts: readonly PlannedStep[],
  checker: Checker<Keys>,
): void {
  const [first] = mounts;
  const { options, subvolume } = settingsOf(values);
  // Without subvolumes, the planner itself reports a second mount.
  if (!first || (subvolume ?? settingsOf(first.values).subvolume) === undefined) return;
  const twin = mounts.find(
    (step) => (settingsOf(step.values).subvolume ?? "/") === (subvolume ?? "/"),
  );
  if (twin)
    checker[twin.unless.length > 0 ? "warn" : "error"](
      "subvolume",
      `the subvolume ${subvolume ?? "/"} is mounted already, by step ${twin.number}`,
    );
  if (values.dirname === undefined && values["fs-tag"] === undefined)
    checker.error(
      "mount",
      `"${String(values.mount)}" is mounted already, so this subvolume needs a place`,
      'add "mount-on" and "dirname"',
    );
  const shared = settingsOf(first.values).options;
  const ignored = options.find(
    (option) =>
      (isCompression(option) || /^nodata(cow|sum)$/.test(option)) && !shared.includes(option),
  );
  if (ignored)
    checker.warn(
      "options",
      `btrfs takes "${ignored}" only from a volume's first mount, for all its subvolumes`,
      `put it in step ${first.number}`,
    );
}

function isCompression(option: string): boolean {
  return /^compress(-force)?(=|$)/.test(option);
}
