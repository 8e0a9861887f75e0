import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { basename } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { isWithin } from "./mount-table.js";
import { signalProcess } from "./runner.js";

/** Every command of a build has this variable, and passes it on to what it starts. */
export const BUILD_MARK = "VMDB2_TS_BUILD";

const POLL_MS = 25;
const POLITE_POLLS = 40;
const ALL_POLLS = 200;

/**
 * Ends the processes that a build's scripts left running, and returns their names. In a PID
 * namespace they are all ours; elsewhere only those with our mark or inside our chroot are.
 */
export async function endStrays(workDirectory: string, isolated: boolean): Promise<string[]> {
  const mark = `${BUILD_MARK}=${basename(workDirectory)}\0`;
  const names = new Map<number, string>();
  for (let poll = 0; poll < ALL_POLLS; poll++) {
    const strays = listProcesses()
      .filter(({ pid, parent }) =>
        // Our own children are commands still at work, or a plugin's to end.
        parent === process.pid
          ? false
          : isolated ||
            attempt(() => readFileSync(`/proc/${pid}/environ`, "latin1").includes(mark)) ||
            attempt(() => isWithin(readlinkSync(`/proc/${pid}/root`), workDirectory)),
      )
      .filter(({ group }) => !isOurCommand(group));
    if (strays.length === 0) break;
    for (const { pid, name } of strays) {
      if (poll >= POLITE_POLLS) signalProcess(pid, "SIGKILL");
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

/** A process may end, or be closed to us, at any moment. */
function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
