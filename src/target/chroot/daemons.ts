import { readFile } from "node:fs/promises";
import type { ImageFiles } from "../../files/files.js";
import { AWAITED } from "./loader-watch.js";

export const POLICY_PATH = "/usr/sbin/policy-rc.d";
export const POLICY = "#!/bin/sh\n# vmdb2-ts: no daemon starts during the build.\nexit 101\n";
const HOOKS_DIRECTORY = "/etc/dpkg/dpkg.cfg.d";
const HOOKS_PATH = `${HOOKS_DIRECTORY}/vmdb2-ts`;

/** Keeps packages from starting daemons. If the spec has put a policy in place, that one decides. */
export async function forbidDaemons(files: ImageFiles): Promise<void> {
  if ((await files.exists("/usr/sbin")) && !(await files.stat(POLICY_PATH, false))) {
    await files.write(POLICY_PATH, POLICY, { mode: 0o755 });
  }
}

/**
 * Like `forbidDaemons`, for a script. The script may test for a policy or make its own, so it must
 * not find ours: dpkg's hooks put that in place only while dpkg runs.
 */
export async function forbidDaemonsUnderDpkg(files: ImageFiles): Promise<void> {
  if (!(await files.exists(HOOKS_DIRECTORY))) return;
  const hooks = await readFile(new URL("dpkg-hooks.cfg", import.meta.url), "utf8");
  const hasLoader = AWAITED.map((path) => `[ -e ${path} ]`).join(" || ");
  await files.write(
    HOOKS_PATH,
    hooks.replaceAll("@POLICY@", btoa(POLICY)).replace("@HAS_LOADER@", hasLoader),
  );
}

export async function allowDaemons(files: ImageFiles): Promise<void> {
  await files.remove(HOOKS_PATH);
  if ((await files.read(POLICY_PATH)) === POLICY) await files.remove(POLICY_PATH);
}
