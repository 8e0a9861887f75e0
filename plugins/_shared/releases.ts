import type { PlannedStep } from "vmdb2-ts";
import { isBootstrap } from "./earlier.js";

/** The old suites of Debian, Devuan and Ubuntu, by the Debian release whose tools are no newer. */
const OLD_SUITES = new Map([
  [8, ["wheezy", "jessie", "trusty", "xenial"]],
  [9, ["stretch", "ascii", "bionic"]],
  [10, ["buster", "beowulf", "focal"]],
  [11, ["bullseye", "oldoldstable", "chimaera", "jammy"]],
]);

/** The oldest Debian release that a plan installs. Undefined if it installs none before Debian 12. */
export function oldestRelease(steps: readonly PlannedStep[]): number | undefined {
  const suites = steps.filter(isBootstrap).map(({ name, values }) => values[name]);
  for (const [release, names] of OLD_SUITES)
    if (names.some((name) => suites.includes(name))) return release;
  return undefined;
}
