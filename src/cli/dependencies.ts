import type { Provision } from "../boot/prepare.js";
import { installPackages } from "../host/machine/install.js";
import { Runner } from "../host/process/runner.js";
import { describeMissing, missingTools, packagesOf, type Tool } from "../host/machine/tools.js";
import { BuildError } from "../report/errors.js";
import type { Reporter } from "./reporter.js";

/** Installs the packages of these tools, for `--install-deps`. */
export async function installMissing(
  missing: readonly Tool[],
  reporter: Reporter,
  signal: AbortSignal,
): Promise<void> {
  if (missing.length === 0) return;
  const packages = packagesOf(missing);
  reporter.emit({ type: "info", message: `installing on this host: ${packages.join(" ")}` });
  reporter.display.wait("installing on this host");
  await installPackages(new Runner(reporter.emit, signal), packages);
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
    const missing = missingTools(tools);
    if (missing.length === 0) return;
    const { message, hint } = describeMissing(missing);
    throw new BuildError(message, { hint });
  };
}
