import { defaultCacheDirectory } from "../cache/directory.js";
import { readSpec } from "../engine/build.js";
import { refuseClobbering } from "../engine/plan.js";
import { preflight } from "../engine/preflight.js";
import { mayMount } from "../host/capabilities.js";
import { isolation, rootlessIsolation } from "../host/namespace.js";
import { Runner } from "../host/runner.js";
import { sweepWorkDirectories } from "../host/work-directory.js";
import { BuildFailure } from "../report/errors.js";
import { installMissing } from "./dependencies.js";
import { gatherAudience, planJob, runJob, type BuildFlags, type Job } from "./job.js";
import { describePlan } from "./plan-text.js";
import { catchSignals } from "./signals.js";
import { supervise } from "./supervise.js";
import { EXIT, type Terminal } from "./terminal.js";

/** `vmdb2-ts SPEC`. Returns the exit status. */
export async function buildCommand(
  name: string,
  flags: BuildFlags,
  terminal: Terminal,
): Promise<number> {
  const spec = await (name === "-" ? readSpec("<stdin>", process.stdin) : readSpec(name));
  if (flags.dryRun) return dryRun({ spec, flags }, terminal);

  const job = { spec, flags };
  const others = {
    "the spec": spec.path,
    "the image": flags.output ?? flags.image,
    "the rootfs tarball": flags.rootfsTarball,
  };
  refuseClobbering("--log", flags.log, others);
  const audience = await gatherAudience(flags, terminal);
  const { signal } = catchSignals();
  try {
    const plan = await planJob(job);
    for (const problem of plan.problems) audience.emit({ type: "problem", problem });
    if (flags.installDeps)
      await installMissing(preflight(plan, flags.backend).missing, audience, signal);
    const { backend, problems } = preflight(plan, flags.backend);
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
  } catch (error) {
    return audience.fail(error, signal);
  }
}

async function dryRun({ spec, flags }: Job, terminal: Terminal): Promise<number> {
  // A spec can be checked before anyone has chosen a name for its image.
  const output = flags.output ?? (flags.image === undefined ? "OUTPUT" : undefined);
  const plan = await planJob({ spec, flags: { ...flags, output } });
  terminal.print(describePlan(plan));
  for (const problem of plan.problems) terminal.problem(problem);
  for (const problem of preflight(plan, flags.backend).problems)
    terminal.problem({ ...problem, severity: problem.severity === "note" ? "note" : "warning" });
  return EXIT.ok;
}
