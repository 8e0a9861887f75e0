import type { Provision } from "../boot/prepare.js";
import { installPackages } from "../host/machine/install.js";
import { Runner } from "../host/process/runner.js";
import { missingTools, packagesOf, type Tool, requireTools } from "../host/machine/tools.js";
import type { Reporter } from "./reporter.js";

/** Installs what `findMissing` names. One tool may bring another to light, as debootstrap does a keyring. */
export async function installNeeds(
  findMissing: () => readonly Tool[],
  reporter: Reporter,
  signal: AbortSignal,
): Promise<void> {
  const first = findMissing();
  if (first.length === 0) return;
  await installMissing(first, reporter, signal);
  const tried = packagesOf(first);
  const others = findMissing().filter((tool) => !tried.includes(tool.package));
  await installMissing(others, reporter, signal);
}

/** Installs the packages of these tools, for `--install-deps`. */
async function installMissing(
  missing: readonly Tool[],
  reporter: Reporter,
  signal: AbortSignal,
): Promise<void> {
  if (missing.length === 0) return;
  const packages = packagesOf(missing);
  reporter.emit({ type: "info", message: `installing on this host: ${packages.join(" ")}` });
  reporter.display.wait("installing on this host");
  const doubtful = packagesOf(missing.filter(({ otherwise }) => otherwise));
  await installPackages(new Runner(reporter.emit, signal), packages, doubtful);
  reporter.display.stop();
}

/**
 * Makes a function that checks for tools. It installs missing ones if `mayInstall`, and throws an
 * error that names any still missing.
 */
export function provision(
  mayInstall: boolean | undefined,
  reporter: Reporter,
  signal: AbortSignal,
): Provision {
  return async (tools) => {
    if (mayInstall) await installMissing(missingTools(tools), reporter, signal);
    requireTools(tools);
  };
}
