import { defaultCacheDirectory } from "../cache/directory.js";
import { mayMount } from "../host/capabilities.js";
import { isolation, rootlessIsolation } from "../host/namespace.js";
import { Runner } from "../host/runner.js";
import { sweepWorkDirectories } from "../host/work-directory.js";
import { BuildFailure } from "../report/errors.js";
import { installMissing } from "./dependencies.js";
import type { Plan } from "../engine/plan.js";
import { preflight } from "../engine/preflight.js";
import { runJob, type Audience, type Job } from "./job.js";
import { supervise } from "./supervise.js";

/** Sees that the host can build a plan, and builds it: in namespaces, where they are allowed. */
export async function launch(
  job: Job,
  plan: Plan,
  audience: Audience,
  signal: AbortSignal,
): Promise<number> {
  const { spec, flags } = job;
  if (flags.installDeps) await installMissing(preflight(plan, flags).missing, audience, signal);
  const { backend, problems } = preflight(plan, flags);
  if (problems.some(({ severity }) => severity === "error")) throw new BuildFailure(problems);
  for (const problem of problems) audience.emit({ type: "problem", problem });

  const runner = new Runner(undefined, signal);
  const rootless = backend === "staged" && !mayMount();
  const prefix = await (rootless ? rootlessIsolation(runner) : isolation(runner));
  if (backend)
    audience.emit({
      type: "info",
      message: `using the ${backend} back end${rootless ? ", in a user namespace" : ""}`,
    });
  if (!prefix) return await runJob(job, plan, audience, signal, false);
  if (!rootless) await sweepWorkDirectories(audience.emit);
  // Inside, the worker is root, and would choose otherwise.
  const settled = { ...flags, backend, cacheDir: flags.cacheDir ?? defaultCacheDirectory() };
  return await supervise(prefix, { spec, flags: settled, rootless }, signal);
}
