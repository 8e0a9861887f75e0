import { fileURLToPath } from "node:url";
import { appArmorProfile, isRoot, mappedRanges } from "./capabilities.js";
import { namespaceRefusal, type Stage } from "./namespace-refusal.js";
import { subordinateIds, SYSTEM_IDS } from "./subordinate-ids.js";
import type { Runner } from "../process/runner.js";

/** The host name that commands see in place of the build machine's. */
export const NEUTRAL_NAME = "localhost";
/** Sets that name, if the host allows it. A container's /proc/sys is read-only. */
export const RENAME_HOST = `{ echo ${NEUTRAL_NAME} >/proc/sys/kernel/hostname || hostname ${NEUTRAL_NAME}; } 2>/dev/null`;

/** What a build has to itself. */
export interface Namespaces {
  readonly mounts: boolean;
  /** False where a container masks part of /proc: the kernel then refuses to mount another. */
  readonly processes: boolean;
  /** Whether it can keep the host's name from its commands. */
  readonly hostName: boolean;
}

export const NO_NAMESPACES: Namespaces = { mounts: false, processes: false, hostName: false };

/** A way to run a program so that its mounts and processes go, however it ends. */
export interface Isolation {
  /** The command that starts the program. */
  readonly prefix: readonly string[];
  readonly own: Namespaces;
}

const script = (name: string): string => fileURLToPath(new URL(name, import.meta.url));

const UNSHARE = ["unshare", "--mount", "--propagation=slave", "--uts"];
/** A shell becomes process 1 of the namespace. It reaps orphans, and its exit ends every process. */
const WITH_PIDS = [
  ...[...UNSHARE, "--pid", "--fork", "--kill-child", "--mount-proc"],
  ...["sh", "-c", '"$@"; exit $?', "vmdb2-ts"],
];
const WITHOUT_PIDS = [...UNSHARE, "--ipc", "sh", script("shared-processes.sh")];

/**
 * The best isolation that the host allows. If `rootless`, the program is root of a user namespace,
 * and a refusal throws. Otherwise the result is undefined if the build must do without.
 */
export async function isolation(runner: Runner, rootless: boolean): Promise<Isolation | undefined> {
  const attempt = (...command: string[]): ReturnType<Runner["run"]> =>
    runner.run(command, { mayFail: true, capture: true });
  const user = rootless ? userNamespace() : [];
  // Ubuntu lets a user namespace be made, and then denies it the right to mount.
  const probe = `${RENAME_HOST}; uname -n${rootless ? "; mount -t tmpfs probe /proc/fs" : ""}`;
  let output: readonly string[] = [];
  for (const way of [WITH_PIDS, WITHOUT_PIDS]) {
    const result = await attempt(...user, ...way, "sh", "-c", probe);
    const hostName = result.stdout.trim() === NEUTRAL_NAME;
    const own = { mounts: true, processes: way === WITH_PIDS, hostName };
    if (result.status === 0) return { prefix: [...user, ...way], own };
    output = result.output;
  }
  // Root may well mount without a namespace, as in a chroot, unless AppArmor is what refused.
  const isDenied = appArmorProfile() !== undefined && output.join().includes("Permission denied");
  if (!rootless && !isDenied) return undefined;
  let stage: Stage = "mount";
  if (rootless && (await attempt(...user, "true")).status !== 0)
    stage = (await attempt("unshare", "--user", "true")).status === 0 ? "map" : "enter";
  throw namespaceRefusal(stage, output);
}

/** The command prefix that runs a program as root of a new user namespace. */
function userNamespace(): string[] {
  const maps = isRoot()
    ? ["write", sameIds("uid"), sameIds("gid")]
    : ["newidmap", ownIds("uid", process.getuid?.()), ownIds("gid", process.getgid?.())];
  return ["sh", script("user-namespace.sh"), ...maps];
}

/** Each id stands for itself. The kernel refuses a range that spans two of the present map's. */
function sameIds(kind: "uid" | "gid"): string {
  return mappedRanges(kind)
    .filter(({ first }) => first <= SYSTEM_IDS)
    .map(({ first, count }) => `${first} ${first} ${Math.min(count, SYSTEM_IDS + 1 - first)}`)
    .join("\n");
}

/** The caller becomes id 0, and their subordinate ids follow. */
function ownIds(kind: "uid" | "gid", id = 0): string {
  return `0 ${id} 1 1 ${subordinateIds(`/etc/sub${kind}`)} ${SYSTEM_IDS}`;
}
