import { hostname } from "node:os";
import { defaultCacheDirectory } from "../cache/store/directory.js";
import { sweepWorkDirectories } from "../host/work-directory.js";
import { BuildFailure, type Problem } from "../report/errors.js";
import { installNeeds, provision } from "./dependencies.js";
import type { Plan } from "../plan/plan.js";
import { preflight } from "../plan/preflight.js";
import { runJob, type Job } from "./job.js";
import type { Reporter } from "./reporter.js";
import { Supervisor } from "./supervise.js";
import { isRootless } from "../plan/backend-choice.js";

/**
 * Checks that the host can build a plan, and builds it. The build runs in a worker with namespaces
 * of its own if the host allows that, and otherwise in this process.
 */
export async function launch(
  job: Job,
  plan: Plan,
  reporter: Reporter,
  signal: AbortSignal,
  early?: Supervisor,
): Promise<number> {
  const { spec, flags } = job;
  if (flags.installDeps) await installNeeds(() => preflight(plan, flags).missing, reporter, signal);
  if (flags.bootTest) {
    const { bootTestTools } = await import("../claims/machine.js");
    await provision(flags.installDeps, reporter, signal)(bootTestTools(plan));
  }
  const { backend, problems } = preflight(plan, flags);
  if (problems.some(({ severity }) => severity === "error")) throw new BuildFailure(problems);
  for (const problem of problems) reporter.emit({ type: "problem", problem });

  const rootless = isRootless(backend);
  const supervisor =
    early?.rootless === rootless
      ? early
      : await Supervisor.start(rootless, signal).catch((error: unknown) => {
          // A spec with no volumes mounts nothing, and so can do without.
          if (backend || signal.aborted) throw error;
        });
  if (backend)
    reporter.emit({
      type: "info",
      message: `using the ${backend} back end${rootless ? ", in a user namespace" : ""}`,
    });
  if (!supervisor) return await runJob(job, plan, reporter, signal);
  const { own } = supervisor;
  if (backend && !own.hostName) reporter.emit({ type: "problem", problem: visibleName() });
  if (!rootless) await sweepWorkDirectories(reporter.emit);
  // In a user namespace the worker appears to be root, and would pick root's back end and cache. So
  // both are chosen here.
  const settled = { ...flags, backend, cacheDir: flags.cacheDir ?? defaultCacheDirectory() };
  return await supervisor.run({ spec, flags: settled, rootless, own } satisfies Job, signal);
}

function visibleName(): Problem {
  return {
    severity: "note",
    message: `this container does not let the build hide its host name, ${hostname()}`,
    hint: "packages may record it, and the cache depends on it; start the container with --hostname localhost",
  };
}
