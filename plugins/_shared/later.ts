import type { PlannedStep, Root } from "vmdb2-ts";

/**
 * Tells a new system's apt what the plan's steps will install in it, so that it can fetch ahead.
 * After a step that adds a source, the present lists no longer tell which files those will be.
 */
export function announceInstalls(
  root: Root,
  tag: string,
  steps: readonly PlannedStep[],
  loaderPackage: (firmware: unknown) => string | undefined,
): void {
  for (const { name, values } of steps) {
    if (name === "apt-source") return;
    if (values.tag !== tag) continue;
    if (name === "apt" && values.apt === "install" && Array.isArray(values.packages))
      root.apt.expect(values.packages.map(String), { recommends: values.recommends !== false });
    const loader = name === "grub" ? loaderPackage(values.grub) : undefined;
    if (loader) root.apt.expect([loader]);
  }
}
