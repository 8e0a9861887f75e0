import type { Keys, PlanChecker } from "vmdb2-ts";
import { checkNotInTarball } from "../_shared/tarball.js";
import { oldestRelease } from "../_shared/releases.js";
import { efiNameOf } from "./platform.js";
import { checkArchitecture, notFat } from "../_shared/loader.js";
import { foresee } from "../_shared/foresee.js";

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
  const { before, plan } = checker;
  checkNotInTarball(checker);
  checkArchitecture(checker, tag, efiNameOf);

  const bootstraps = before.system(tag).all("bootstrap");
  // Backports or an upgrade may bring a newer systemd.
  const mayBeNewer =
    before.all("source").length > 0 ||
    before.all("file").some(({ path }) => path.includes("sources.list")) ||
    before.may("add a source");
  const level = mayBeNewer || !before.isExact ? "warn" : "error";
  if (oldestRelease(bootstraps) !== undefined)
    checker[level](NAME, "the package systemd-boot came with Debian 12", "use a grub step");
  else if (uki && !mayBeNewer && bootstraps.some(({ suite }) => suite === "bookworm"))
    foresee(checker, "uki", NO_UKIFY);

  const rootPath = plan.volume(tag).mount?.path ?? "/";
  if (rootPath !== "/")
    checker.error(NAME, `"${tag}" is mounted at ${rootPath}, and is not the root`);
  const type = before.volume(efi).filesystem?.type;
  if (type && !/^(v?fat|msdos)$/.test(type)) checker.error("efi", notFat(efi, type));
  const path = plan.volume(efi).mount?.path;
  if (path && !ESP_PLACES.includes(path))
    checker.error(
      "efi",
      `systemd-boot would not find "${efi}" at ${path}`,
      `mount it at one of ${ESP_PLACES.join(", ")}`,
    );
  const rival = plan.certain
    .all("loader")
    .find(({ volume, step }) => volume === efi && step !== checker.step);
  if (rival)
    checker.error(
      "efi",
      `step ${rival.step.number} puts a boot loader on "${efi}" too`,
      "keep one of them",
    );
}
