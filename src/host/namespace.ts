import type { Runner } from "./runner.js";

/**
 * The command prefix that runs a program in mount and PID namespaces of its own, so that the
 * kernel clears up whatever way it ends. Undefined where namespaces are forbidden.
 */
export async function isolation(runner: Runner): Promise<string[] | undefined> {
  const unshare = [
    "unshare",
    "--mount",
    "--propagation=slave",
    "--uts",
    "--pid",
    "--fork",
    "--kill-child",
    "--mount-proc",
  ];
  const { status } = await runner.run([...unshare, "true"], { mayFail: true });
  // The shell is process 1: it reaps orphans, and its exit ends them all.
  return status === 0 ? [...unshare, "sh", "-c", '"$@"; exit $?', "vmdb2-ts"] : undefined;
}
