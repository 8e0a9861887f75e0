import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { mayMount } from "../machine/capabilities.js";
import { commandEnvironment, type Environment } from "../process/environment.js";
import { PROBE_STATUS, probeProgram } from "./elf.js";

const SCRIPT = fileURLToPath(new URL("./probe.sh", import.meta.url));
const TIMEOUT_MS = 30_000;

/**
 * Whether a program of this architecture runs in an empty chroot; undefined if that cannot be
 * tried. Only trying tells: the kernel's rules may be out of sight, a rule's emulator may need the
 * host's libraries, and a 64-bit processor or kernel may refuse 32-bit programs.
 */
export function runsInChroot(architecture: string, env: Environment = {}): boolean | undefined {
  const input = probeProgram(architecture);
  const status = input && runProbe("run", !mayMount(), { input, env });
  return status === undefined ? undefined : status === PROBE_STATUS;
}

/**
 * Like `runsInChroot`, but qemu does not count: QEMU_VERSION makes it print its version and exit.
 */
export function runsWithoutQemu(architecture: string): boolean | undefined {
  return runsInChroot(architecture, { QEMU_VERSION: "1" });
}

/** Whether a user namespace can have rules of its own; undefined if that cannot be tried. */
export function userNamespacesMayRegister(): boolean | undefined {
  const status = runProbe("register", true);
  return status === undefined ? undefined : status === 0;
}

function runProbe(
  what: "run" | "register",
  inUserNamespace: boolean,
  { input, env }: { readonly input?: Buffer; readonly env?: Environment } = {},
): number | undefined {
  const namespaces = ["--mount", ...(inUserNamespace ? ["--map-root-user"] : [])];
  const { status, stdout, error } = spawnSync(
    "unshare",
    [...namespaces, "sh", "-e", SCRIPT, what],
    {
      input,
      env: { ...commandEnvironment(), ...env },
      encoding: "utf8",
      timeout: TIMEOUT_MS,
    },
  );
  return error || !stdout.startsWith("ready") ? undefined : (status ?? -1);
}
