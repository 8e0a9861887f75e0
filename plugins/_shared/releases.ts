import type { Fact } from "vmdb2-ts";

/** The old suites of Debian, Devuan and Ubuntu, by the Debian release whose tools are no newer. */
const OLD_SUITES = new Map([
  [8, ["wheezy", "jessie", "trusty", "xenial"]],
  [9, ["stretch", "ascii", "bionic"]],
  [10, ["buster", "beowulf", "focal"]],
  [11, ["bullseye", "oldoldstable", "chimaera", "jammy"]],
]);

/** The oldest Debian release among these systems. Undefined if none is older than Debian 12. */
export function oldestRelease(systems: readonly Fact<"bootstrap">[]): number | undefined {
  const suites = systems.map(({ suite }) => suite);
  for (const [release, names] of OLD_SUITES)
    if (names.some((name) => suites.includes(name))) return release;
  return undefined;
}
