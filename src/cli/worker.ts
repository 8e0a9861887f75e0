// The process that supervise.ts starts inside new namespaces. It receives one job and runs it.
import { writeFile } from "node:fs/promises";
import { sweepWorkDirectories } from "../host/work-directory.js";
import { loadNunjucks } from "../spec/template/internals.js";
import { Registry } from "../steps/registry.js";
import { planJob, runJob, type Job } from "./job.js";
import { createReporter } from "./reporter.js";
import { catchSignals, Interrupted } from "./signals.js";
import type { WorkerMessage } from "./supervise.js";
import { EXIT, Terminal } from "./terminal.js";

/**
 * If the parent process dies, teardowns get this long. The worker then exits, and the kernel frees
 * what is left in its namespaces.
 */
const ORPHAN_MS = 10_000;

process.title = "vmdb2-ts-worker";
const terminal = new Terminal();
const controller = catchSignals();
process.on("uncaughtException", (error) => controller.abort(error));

const arriving = new Promise<Job>((resolve) => {
  let hasJob = false;
  process.on("message", (message: WorkerMessage<Job>) => {
    hasJob ||= "job" in message;
    if ("job" in message) resolve(message.job);
    else controller.abort(new Interrupted(message.signal));
  });
  const orphaned = (): void => {
    if (!hasJob) process.exit(EXIT.failed);
    controller.abort(new Interrupted("SIGKILL"));
    setTimeout(() => process.exit(EXIT.failed), ORPHAN_MS).unref();
  };
  if (process.connected) process.once("disconnect", orphaned);
  else process.exit(EXIT.failed);
});

try {
  // If memory runs out, the kernel should spare the parent, which can then tell the user.
  await writeFile("/proc/self/oom_score_adj", "1000").catch(() => undefined);
  // The parent is still planning, so there is time to load what every job needs.
  await Promise.all([import("../run/run.js"), Registry.load()]);
  loadNunjucks();
  const job = await arriving;
  const reporter = await createReporter(job.flags, terminal);
  // Files left by a rootless build belong to subordinate ids, so they can be removed only from
  // inside the user namespace.
  if (job.rootless) await sweepWorkDirectories(reporter.emit);
  process.exitCode = await runJob(job, await planJob(job), reporter, controller.signal);
} catch (error) {
  process.exitCode = terminal.fail(error);
}
await terminal.exit();
