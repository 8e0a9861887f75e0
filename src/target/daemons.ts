import type { ImageFiles } from "./files.js";

export const POLICY_PATH = "/usr/sbin/policy-rc.d";
export const POLICY = "#!/bin/sh\n# vmdb2-ts: no daemon starts during the build.\nexit 101\n";

/** A policy of the spec's own is left to decide. */
export async function forbidDaemons(files: ImageFiles): Promise<void> {
  if ((await files.exists("/usr/sbin")) && !(await files.stat(POLICY_PATH, false))) {
    await files.write(POLICY_PATH, POLICY, { mode: 0o755 });
  }
}

export async function allowDaemons(files: ImageFiles): Promise<void> {
  if ((await files.read(POLICY_PATH)) === POLICY) await files.remove(POLICY_PATH);
}
