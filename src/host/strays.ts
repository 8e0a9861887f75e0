import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { basename } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { isWithin } from "./devices/mount-table.js";
import { NO_NAMESPACES } from "./machine/namespace.js";
import { signalProcess } from "./process/runner.js";

/**
 * The environment variable that marks every process of a build, including those that scripts start.
 */
export const BUILD_MARK = "VMDB2_TS_BUILD";

const POLL_MS = 25;
const POLLS_BEFORE_SIGKILL = 40;
const MOST_POLLS = 200;

/**
 * Ends the processes that a build's scripts left running, and returns their names. Where the build
 * has namespaces, any process in them counts. Elsewhere it must have the build's mark, or be in its
 * chroot.
 */
export async function endStrays(workDirectory: string, own = NO_NAMESPACES): Promise<string[]> {
  const isOurs = (pid: number): boolean =>
    own.processes || (own.mounts ? sharesIpcNamespace(pid) : belongsToBuild(pid, workDirectory));
  const names = new Map<number, string>();
  for (let poll = 0; poll < MOST_POLLS; poll++) {
    const strays = listProcesses()
      // Our own children are commands that are still running, or that a plugin must end itself.
      .filter(({ parent }) => parent !== process.pid)
      .filter(({ pid }) => isOurs(pid))
      .filter(({ group }) => !isOurCommand(group));
    if (strays.length === 0) break;
    for (const { pid, name } of strays) {
      if (poll >= POLLS_BEFORE_SIGKILL) signalProcess(pid, "SIGKILL");
      else if (!names.has(pid)) signalProcess(pid, "SIGTERM");
      names.set(pid, name);
    }
    await sleep(POLL_MS);
  }
  return [...new Set(names.values())];
}

interface Process {
  readonly pid: number;
  readonly name: string;
  readonly parent: number;
  readonly group: number;
}

function listProcesses(): Process[] {
  const pids = readdirSync("/proc").map(Number);
  return pids.filter((pid) => pid > 1 && pid !== process.pid).flatMap((pid) => describe(pid) ?? []);
}

/** Without a PID namespace, the build's IPC namespace marks its processes. Its parent is in there too. */
function sharesIpcNamespace(pid: number): boolean {
  const namespace = attempt(() => readlinkSync(`/proc/${pid}/ns/ipc`));
  return pid !== process.ppid && namespace === readlinkSync("/proc/self/ns/ipc");
}

function belongsToBuild(pid: number, workDirectory: string): boolean {
  const mark = `${BUILD_MARK}=${basename(workDirectory)}\0`;
  if (attempt(() => readFileSync(`/proc/${pid}/environ`, "latin1"))?.includes(mark)) return true;
  const root = attempt(() => readlinkSync(`/proc/${pid}/root`));
  return root !== undefined && isWithin(root, workDirectory);
}

function isOurCommand(group: number): boolean {
  return describe(group)?.parent === process.pid;
}

function describe(pid: number): Process | undefined {
  const stat = attempt(() => readFileSync(`/proc/${pid}/stat`, "latin1")) ?? "";
  const [, name = "", state, parent, group] = /\((.*)\) (\S) (\d+) (\d+)/s.exec(stat) ?? [];
  return state && state !== "Z"
    ? { pid, name, parent: Number(parent), group: Number(group) }
    : undefined;
}

/**
 * Returns undefined if reading /proc fails: the process may have ended, or belong to another user.
 */
function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
