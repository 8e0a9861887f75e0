import { isReadOnly, type Keys, type PlanChecker, type PlannedStep } from "vmdb2-ts";
import { isSameSystem, plannedPlace, plannedType } from "../_shared/volumes.js";

/** Reports a read-only volume that would hold GRUB's files, which grub-install must be able to read. */
export function checkGrub(tag: string, checker: PlanChecker<Keys>): void {
  const steps = [...checker.earlier, checker.step, ...checker.later];
  const type = plannedType(tag, steps) ?? "";
  if (!isReadOnly(type)) return;
  const inSystem = (step: string, key: string): PlannedStep[] =>
    steps.filter(({ name, values }) => name === step && isSameSystem(values[key], tag, steps));
  const [grub] = inSystem("grub", "tag");
  const paths = inSystem("mount", "mount").map(
    ({ values }) => plannedPlace(values.mount, steps)?.path,
  );
  const holder = paths.includes("/boot") ? "/boot" : "/";
  if (grub && plannedPlace(tag, steps)?.path === holder)
    checker.error(
      "mount",
      `"${tag}" holds /boot and is ${type}, on which step ${grub.number} cannot install GRUB`,
      "mount an ext4 volume at /boot, or use the systemd-boot step",
    );
}
