import { sweepWorkDirectories } from "../host/work-directory.js";
import { gatherAudience, planJob, runJob, type Job } from "./job.js";
import { catchSignals, Interrupted } from "./signals.js";
import type { WorkerMessage } from "./supervise.js";
import { EXIT, Terminal } from "./terminal.js";

/** With nobody waiting, stuck teardowns are given up; the kernel then frees what is left. */
const ORPHAN_MS = 10_000;

process.title = "vmdb2-ts-worker";
const terminal = new Terminal();
const controller = catchSignals();
process.on("uncaughtException", (error) => controller.abort(error));

const job = await new Promise<Job>((resolve) => {
  process.on("message", (message: WorkerMessage) => {
    if ("job" in message) resolve(message.job);
    else controller.abort(new Interrupted(message.signal));
  });
  const orphaned = (): void => {
    controller.abort(new Interrupted("SIGKILL"));
    setTimeout(() => process.exit(EXIT.failed), ORPHAN_MS).unref();
  };
  if (process.connected) process.once("disconnect", orphaned);
  else process.exit(EXIT.failed);
});

try {
  const audience = await gatherAudience(job.flags, terminal);
  // Only in here can the files of subordinate ids be removed.
  if (job.rootless) await sweepWorkDirectories(audience.emit);
  process.exitCode = await runJob(job, await planJob(job), audience, controller.signal, true);
} catch (error) {
  process.exitCode = terminal.fail(error);
}
await terminal.exit();
