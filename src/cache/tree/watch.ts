import { readFile, rm } from "node:fs/promises";
import { posix } from "node:path";
import { fileURLToPath } from "node:url";
import type { Host } from "../../host/host.js";
import { PLAIN_PERL } from "../../host/process/perl.js";
import { signalProcess } from "../../host/process/runner.js";
import { BuildError } from "../../report/errors.js";

const SCRIPT = fileURLToPath(new URL("inotify.pl", import.meta.url));

/** The numbers of inotify_init1 and inotify_add_watch, by Node's name for the architecture. */
const SYSCALLS: Readonly<Partial<Record<string, readonly [number, number]>>> = {
  x64: [294, 254],
  ia32: [332, 292],
  arm: [360, 317],
  arm64: [26, 27],
  riscv64: [26, 27],
  loong64: [26, 27],
  ppc64: [318, 276],
  s390x: [324, 285],
};

/** Ends a watch, and returns the paths that it found. It throws if the watch was incomplete. */
export type StopWatch = () => Promise<string[]>;

/**
 * Starts to watch paths of the tree at `directory`. With `reads`, they are regular files, and the
 * watch finds those that nobody opened. With `writes`, they are directories, and the watch finds
 * the files in them that were opened for writing. With `opens`, they are directories too, and it
 * lists each opening of one of them or of a file in them, in order.
 */
export async function watch(
  host: Host,
  directory: string,
  kind: "reads" | "writes" | "opens",
  paths: readonly string[],
): Promise<StopWatch> {
  if (paths.length === 0) return () => Promise.resolve([]);
  const syscalls = SYSCALLS[process.arch];
  if (!syscalls) return () => Promise.reject(new BuildError(`no inotify on ${process.arch}`));

  const report = host.scratchPath("watch");
  let announce: (pid: number) => void;
  const ready = new Promise<number>((resolve) => (announce = resolve));
  let hasEnded = false;
  const running = host
    .run(["perl", SCRIPT, kind, ...syscalls.map(String), report], {
      cwd: directory,
      input: Buffer.from(paths.map((path) => `.${path}\0`).join(""), "latin1"),
      label: "watching files",
      env: PLAIN_PERL,
      onLine(line) {
        const pid = /^ready (\d+)$/.exec(line)?.[1];
        if (pid) announce(Number(pid));
        return pid !== undefined;
      },
    })
    .finally(() => (hasEnded = true));
  const pid = await Promise.race([ready, running.catch(() => undefined).then(() => undefined)]);

  return async () => {
    if (pid !== undefined && !hasEnded) signalProcess(pid, "SIGUSR1");
    await running;
    const found = (await readFile(report, "latin1")).split("\0").slice(0, -1);
    await rm(report);
    return found.map((path) => posix.join("/", path));
  };
}
