import { existsSync, readFileSync } from "node:fs";
import { userInfo } from "node:os";
import { fileURLToPath } from "node:url";
import { BuildError } from "../../report/errors.js";
import { isRoot } from "../machine/capabilities.js";
import type { Runner } from "./runner.js";

/** How many subordinate ids a build without root needs. A Debian system uses ids up to 65534. */
export const SYSTEM_IDS = 65535;

const USER_NAMESPACE = fileURLToPath(new URL("./user-namespace.sh", import.meta.url));

const UNSHARE = [
  "unshare",
  "--mount",
  "--propagation=slave",
  "--uts",
  "--pid",
  "--fork",
  "--kill-child",
  "--mount-proc",
];
/** Makes a shell process 1 of the namespace. It reaps orphans, and its exit ends every process. */
const INIT = ["sh", "-c", '"$@"; exit $?', "vmdb2-ts"];

/** The kernel settings that can forbid user namespaces, with the value that does and one that does not. */
const SYSCTLS = [
  { name: "kernel.apparmor_restrict_unprivileged_userns", forbids: "1", allows: "0" },
  { name: "kernel.unprivileged_userns_clone", forbids: "0", allows: "1" },
  { name: "user.max_user_namespaces", forbids: "0", allows: "10000" },
];

/**
 * The command prefix that runs a program in mount and PID namespaces of its own, so that the kernel
 * removes its mounts and processes however it ends. Undefined if the host forbids that.
 */
export async function isolation(runner: Runner): Promise<string[] | undefined> {
  const { status } = await runner.run([...UNSHARE, "true"], { mayFail: true });
  return status === 0 ? [...UNSHARE, ...INIT] : undefined;
}

/** Like `isolation`, for a caller who may not mount: the program is root of a user namespace. */
export async function rootlessIsolation(runner: Runner): Promise<string[]> {
  const prefix = [...userNamespace(), ...UNSHARE];
  const { status, output } = await runner.run(
    [...prefix, "mount", "-t", "tmpfs", "probe", "/proc"],
    { mayFail: true },
  );
  if (status === 0) return [...prefix, ...INIT];
  const culprit = SYSCTLS.find(({ name, forbids }) => readSysctl(name) === forbids);
  throw new BuildError(
    "a build without the right to mount needs user namespaces, and this host blocks them",
    {
      output,
      hint: culprit
        ? `run the build with sudo, or allow them: sudo sysctl -w ${culprit.name}=${culprit.allows}`
        : "run the build with sudo; give a container --cap-add SYS_ADMIN --security-opt apparmor=unconfined",
    },
  );
}

/** The first of the caller's subordinate ids in /etc/subuid or /etc/subgid. */
export function subordinateIds(file: string): number {
  const uid = String(process.getuid?.());
  const name = userName() ?? uid;
  const ranges = read(file)
    .split("\n")
    .map((line) => line.split(":"));
  const usable = ranges.filter(([, , count]) => Number(count) >= SYSTEM_IDS);
  const [, first] = usable.find(([owner]) => owner === name || owner === uid) ?? [];
  if (first) return Number(first);
  throw new BuildError(
    `${file} gives the user "${name}" no range of 65536 subordinate ids, which a build without root needs`,
    {
      hint: `run the build with sudo, or once: sudo usermod --add-subuids 1000000-1065535 --add-subgids 1000000-1065535 ${name}`,
    },
  );
}

/** The command prefix that runs a program as root of a new user namespace. */
function userNamespace(): string[] {
  const firstIds = isRoot()
    ? ["same", "same"]
    : [subordinateIds("/etc/subuid"), subordinateIds("/etc/subgid")];
  return ["sh", USER_NAMESPACE, String(SYSTEM_IDS), ...firstIds.map(String)];
}

function userName(): string | undefined {
  try {
    return userInfo().username;
  } catch {
    return undefined;
  }
}

function readSysctl(name: string): string {
  return read(`/proc/sys/${name.replace(".", "/")}`).trim();
}

function read(path: string): string {
  return existsSync(path) ? readFileSync(path, "utf8") : "";
}
