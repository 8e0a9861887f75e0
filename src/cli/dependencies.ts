import { installPackages } from "../host/install.js";
import { Runner } from "../host/runner.js";
import { packagesOf, type Tool } from "../host/tools.js";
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
