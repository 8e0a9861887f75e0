import { hostArchitecture, type PlannedStep } from "vmdb2-ts";

/** Steps that run no code of the spec's, set no flag for `unless`, and bring no files of their own. */
const PREDICTABLE_STEPS = [
  ...["mkimg", "mklabel", "mkpart", "set_part_flag", "kpartx", "mkfs", "mount"],
  ...["cryptsetup", "vgcreate", "lvcreate", "virtual-filesystems", "fstab", "echo"],
  ...["create-dir", "cache-rootfs"],
];
const FILE_STEPS = ["copy-file", "copy-dir", "create-file"];
/** The other steps that are known to set no flag. */
const OTHER_FLAGLESS_STEPS = [
  "apt",
  "chroot",
  "shell",
  "ansible",
  "grub",
  "user",
  "generalize",
  "resize-rootfs",
];

export function isBootstrap({ name }: PlannedStep): boolean {
  return name === "debootstrap" || name === "qemu-debootstrap";
}

export function writesFiles({ name }: PlannedStep): boolean {
  return FILE_STEPS.includes(name);
}

/** Whether a step's keys describe everything that it does. */
export function isPredictable(step: PlannedStep): boolean {
  return PREDICTABLE_STEPS.includes(step.name) || isBootstrap(step) || writesFiles(step);
}

/** Whether every step so far is sure to run, and the next too: none can have set a flag for `unless`. */
export function nothingIsSkipped(earlier: readonly PlannedStep[]): boolean {
  return earlier.every((step) => isPredictable(step) || OTHER_FLAGLESS_STEPS.includes(step.name));
}

/** The text of the `chroot` and `shell` steps. */
export function scriptsOf(earlier: readonly PlannedStep[]): string {
  return earlier
    .flatMap(({ values: { shell } }) => (typeof shell === "string" ? shell : []))
    .join("\n");
}

/** The architecture that the spec installs on a volume. A tarball or a script may bring another. */
export function plannedArchitecture(
  earlier: readonly PlannedStep[],
  tag: string,
): { readonly name: string; readonly certain: boolean } | undefined {
  const mount = earlier.find(
    ({ name, values }) => name === "mount" && [values.mount, values["fs-tag"]].includes(tag),
  );
  const tags = [tag, mount?.values.mount, mount?.values["fs-tag"]];
  const step = earlier.findLast((one) => isBootstrap(one) && tags.includes(one.values.target));
  if (!step) return undefined;
  const { arch } = step.values;
  const since = scriptsOf(earlier.slice(earlier.indexOf(step)));
  const mayBeReplaced = /architecture|strap\b|crossgrade|\b(tar|rsync)\b/.test(since);
  return {
    name: typeof arch === "string" ? arch : hostArchitecture(),
    certain: nothingIsSkipped(earlier) && !mayBeReplaced,
  };
}
