import { BuildError, type Keys, type PlanChecker } from "vmdb2-ts";
import { checkNotInTarball } from "../_shared/tarball.js";
import { isBootstrap, plannedArchitecture } from "../_shared/earlier.js";
import { oldestRelease } from "../_shared/releases.js";
import { isSameSystem, plannedPlace, plannedType } from "../_shared/volumes.js";
import { efiNameOf } from "./platform.js";

const NAME = "systemd-boot";
/** bootctl and kernel-install look for the ESP nowhere else. */
export const ESP_PLACES = ["/boot/efi", "/efi", "/boot"];
export const NO_UKIFY = {
  message: "a UKI needs ukify, which came with Debian 13",
  hint: "use trixie or later, or leave out uki",
};

interface Choices {
  readonly tag: string;
  readonly efi: string;
  readonly uki: boolean;
}

/** Checks a systemd-boot step against the system and the volumes that the plan makes. */
export function checkLoader({ tag, efi, uki }: Choices, checker: PlanChecker<Keys>): void {
  const { earlier } = checker;
  const steps = [...earlier, ...checker.later];
  checkNotInTarball(checker);
  const architecture = plannedArchitecture(earlier, tag);
  try {
    if (architecture) efiNameOf(architecture.name);
  } catch (error) {
    if (!(error instanceof BuildError)) throw error;
    checker[architecture?.certain ? "error" : "warn"](NAME, error.message, error.hint);
  }

  const bootstraps = earlier.filter(
    (step) => isBootstrap(step) && isSameSystem(step.values.target, tag, steps),
  );
  // Backports or an upgrade may bring a newer systemd.
  const mayBeNewer = earlier.some(
    ({ name, values }) => name === "apt-source" || /sources\.list/.test(JSON.stringify(values)),
  );
  const level = mayBeNewer ? "warn" : "error";
  if (oldestRelease(bootstraps) !== undefined)
    checker[level](NAME, "the package systemd-boot came with Debian 12", "use a grub step");
  else if (uki && !mayBeNewer && bootstraps.some(({ name, values }) => values[name] === "bookworm"))
    checker.error("uki", NO_UKIFY.message, NO_UKIFY.hint);

  const rootPath = plannedPlace(tag, steps)?.path ?? "/";
  if (rootPath !== "/")
    checker.error(NAME, `"${tag}" is mounted at ${rootPath}, and is not the root`);
  const type = plannedType(efi, earlier);
  if (type && !/^(v?fat|msdos)$/.test(type))
    checker.error(
      "efi",
      `the EFI system partition "${efi}" is ${type}, but firmware reads only vfat`,
    );
  const path = plannedPlace(efi, steps)?.path;
  if (path && !ESP_PLACES.includes(path))
    checker.error(
      "efi",
      `systemd-boot would not find "${efi}" at ${path}`,
      `mount it at one of ${ESP_PLACES.join(", ")}`,
    );
  const rival = steps.find(
    ({ name, values, unless }) =>
      values.efi === efi && unless.length === 0 && (name === NAME || values.grub === "uefi"),
  );
  if (rival)
    checker.error(
      "efi",
      `step ${rival.number} puts a boot loader on "${efi}" too`,
      "keep one of them",
    );
}
