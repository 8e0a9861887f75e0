import { isReadOnly, type Keys, type PlanChecker } from "vmdb2-ts";
import { checkNotInTarball } from "../_shared/tarball.js";
import { isSameSystem, mountStepOf, plannedPlace, plannedType } from "../_shared/volumes.js";

/** The keys with which steps put something on a volume. */
const WRITING_KEYS = ["partition", "mount", "cryptsetup", "physical", "efi", "prep"];

export const TYPE_HINT = "make it with mkfs: erofs or mkfs: squashfs";
export const LOADER_HINT = "add a systemd-boot step";

export function checkVerity(tag: string, hash: string, checker: PlanChecker<Keys>): void {
  const steps = [...checker.earlier, ...checker.later];
  checkNotInTarball(checker);
  const type = plannedType(tag, steps);
  if (type && !isReadOnly(type))
    checker.error(
      "verity",
      `"${tag}" is ${type}, and verity needs a read-only filesystem`,
      TYPE_HINT,
    );
  const path = plannedPlace(tag, steps)?.path ?? "/";
  if (path !== "/")
    return checker.error(
      "verity",
      `"${tag}" is mounted at ${path}, and verity covers only the root`,
    );

  const mapped = steps
    .filter(({ name }) => name === "cryptsetup" || name === "lvcreate")
    .map(({ values }) => values.name);
  for (const [key, volume] of [
    ["verity", mountStepOf(tag, steps)?.values.mount],
    ["hash", hash],
  ] as const)
    if (typeof volume === "string" && mapped.includes(volume))
      checker.error(key, `"${volume}" must be a partition, for the initramfs to find it`);
  const writer = steps.find(({ values }) =>
    WRITING_KEYS.flatMap((key) => values[key]).includes(hash),
  );
  if (writer)
    checker.error(
      "hash",
      `the hash tree would overwrite what step ${writer.number} (${writer.name}) puts on "${hash}"`,
      "give the tree a partition of its own, without a filesystem",
    );

  const twin = checker.earlier.find(
    ({ name, values }) =>
      name === "verity" && (isSameSystem(values.verity, tag, steps) || values.hash === hash),
  );
  if (twin)
    checker.error("verity", `step ${twin.number} has this root or this hash partition already`);
  const loaderStep = (loader: string, key: string) =>
    steps.find(({ name, values }) => name === loader && isSameSystem(values[key], tag, steps));
  if (loaderStep("grub", "tag"))
    checker.error(
      "verity",
      "GRUB cannot be given the root hash",
      "use a systemd-boot step instead",
    );
  else if (!loaderStep("systemd-boot", "systemd-boot"))
    checker.error("verity", "no boot loader passes the root hash to the kernel", LOADER_HINT);
}
