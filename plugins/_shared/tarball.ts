import { ROOTFS_UNPACKED, type Keys, type PlanChecker } from "vmdb2-ts";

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
