import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Problem } from "../../report/errors.js";
import { formatBytes } from "../../report/units.js";
import { readOrEmpty } from "../read-or-empty.js";

/** The names that cgroups have for the same things, in versions 2 and 1. */
const VERSIONS = [
  {
    membership: /^0::(.*)/m,
    top: "/sys/fs/cgroup",
    limit: "memory.max",
    events: "memory.events",
    pinned: ["anon", "shmem"],
  },
  {
    membership: /^\d+:memory:(.*)/m,
    top: "/sys/fs/cgroup/memory",
    limit: "memory.limit_in_bytes",
    events: "memory.oom_control",
    pinned: ["total_rss", "total_shmem"],
  },
];

interface Group {
  readonly limit: number;
  /** The bytes in use that the kernel cannot simply drop. */
  readonly pinned: number;
  readonly kills: number;
}

/** The bytes that this process could still use, within the host's memory and a container's limit. */
export function freeMemory(): number {
  const host = 1024 * figure("/proc/meminfo", "MemAvailable:");
  return Math.min(host, ...groups().map(({ limit, pinned }) => limit - pinned));
}

/** Tells whether the kernel has since killed a process for want of memory. It leaves no other sign. */
export class MemoryWatch {
  private readonly before = kills();

  /** Returns the problem as it is, unless that has happened. */
  explain(problem: Problem): Problem {
    if (kills() === this.before) return problem;
    const limit = Math.min(...groups().map((group) => group.limit));
    const isLimited = limit < 1024 * figure("/proc/meminfo", "MemTotal:");
    const place = isLimited ? `at the container's limit of ${formatBytes(limit)}` : "on this host";
    return {
      ...problem,
      message: `${problem.message}: memory ran out ${place}, and the kernel killed a process`,
      hint: "give the build more memory, or keep its volumes on disk with VMDB2_TS_STAGE=disk",
    };
  }
}

function kills(): number {
  return groups()[0]?.kills ?? figure("/proc/vmstat", "oom_kill");
}

/** This process's cgroup, and those above it. A container sees its own at the top. */
function groups(): Group[] {
  return VERSIONS.flatMap(({ membership, top, ...names }) => {
    const parts = membership.exec(readOrEmpty("/proc/self/cgroup"))?.[1]?.split("/") ?? [];
    const directories = parts.map((_, index) => join(top, ...parts.slice(0, parts.length - index)));
    return directories
      .filter((directory) => existsSync(join(directory, names.limit)))
      .map((directory) => ({
        limit: Number(readOrEmpty(join(directory, names.limit))) || Infinity,
        pinned: names.pinned.reduce(
          (sum, name) => sum + figure(`${directory}/memory.stat`, name),
          0,
        ),
        kills: figure(join(directory, names.events), "oom_kill"),
      }));
  });
}

function figure(file: string, name: string): number {
  return Number(new RegExp(`^${name}\\s+(\\d+)`, "m").exec(readOrEmpty(file))?.[1] ?? 0);
}
