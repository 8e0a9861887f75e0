import type { Provision } from "../boot/prepare.js";
import { installPackages } from "../host/install.js";
import { Runner } from "../host/runner.js";
import { describeMissing, missingTools, packagesOf, type Tool } from "../host/tools.js";
import { BuildError } from "../report/errors.js";
import type { Audience } from "./job.js";

/** `--install-deps`. */
export async function installMissing(
  missing: readonly Tool[],
  audience: Audience,
  signal: AbortSignal,
): Promise<void> {
  if (missing.length === 0) return;
  const packages = packagesOf(missing);
  audience.emit({ type: "info", message: `installing on this host: ${packages.join(" ")}` });
  audience.display.start("apt-get install");
  await installPackages(new Runner(audience.emit, signal), packages);
  audience.display.stop();
}

/** Installs tools as they turn out to be needed, if it may; and otherwise names them. */
export function provision(
  mayInstall: boolean | undefined,
  audience: Audience,
  signal: AbortSignal,
): Provision {
  return async (tools) => {
    if (mayInstall) await installMissing(missingTools(tools), audience, signal);
    const missing = missingTools(tools);
    if (missing.length === 0) return;
    const { message, hint } = describeMissing(missing);
    throw new BuildError(message, { hint });
  };
}
