import { ROOTFS_UNPACKED, type Context, type Keys, type PlanChecker } from "vmdb2-ts";

/** Refuses "unless: rootfs_unpacked" on a step whose work is done after any tarball is made. */
export function checkNotInTarball(checker: PlanChecker<Keys>): void {
  const { name, unless } = checker.step;
  if (unless.includes(ROOTFS_UNPACKED))
    checker.error(
      name,
      "a rootfs tarball cannot take the place of this step",
      `remove "unless: ${ROOTFS_UNPACKED}"`,
    );
}

/** Whether a step that is skipped has its work in the system all the same, from the rootfs tarball. */
export function isInTarball({ step, plan }: Context): boolean {
  const isPacked = plan
    .since(step)
    .all("tarball")
    .some(({ action }) => action === "pack");
  return isPacked && step.unless.every((flag) => flag === ROOTFS_UNPACKED);
}
