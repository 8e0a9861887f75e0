import { BuildError } from "../../report/errors.js";
import { which } from "../process/environment.js";
import type { Runner } from "../process/runner.js";

/**
 * Installs Debian packages on the host, through sudo if we are not root. Those that are `doubtful`
 * are left out if the host's archive lacks them.
 */
export async function installPackages(
  runner: Runner,
  wanted: readonly string[],
  doubtful: readonly string[] = [],
): Promise<void> {
  if (!which("apt-get")) {
    throw new BuildError("--install-deps needs apt-get", {
      hint: `install the equivalents of: ${wanted.join(" ")}`,
    });
  }
  const sudo = process.getuid?.() === 0 ? [] : ["sudo", "--non-interactive"];
  const apt = [
    ...sudo,
    "env",
    "DEBIAN_FRONTEND=noninteractive",
    "apt-get",
    "-o",
    "DPkg::Lock::Timeout=300",
  ];
  // A broken third-party source should not stop an install from the others.
  await runner.run([...apt, "update"], { mayFail: true });
  const packages = [];
  for (const name of wanted)
    if (!doubtful.includes(name) || (await isOffered(runner, name))) packages.push(name);
  // Stopping dpkg halfway would leave the host's packages broken.
  await runner.run(
    [...apt, "install", "--yes", "--no-install-recommends", "--no-remove", "--", ...packages],
    {
      uninterruptible: true,
    },
  );
}

async function isOffered(runner: Runner, name: string): Promise<boolean> {
  return /^ +Candidate: [^(]/m.test(await runner.read(["apt-cache", "policy", name]));
}
