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
import {
  gatherAudience,
  planJob,
  runJob,
  type Audience,
  type BuildFlags,
  type Job,
} from "./job.js";
import { describePlan } from "./plan-text.js";
import { catchSignals } from "./signals.js";
import { EXIT, type Terminal } from "./terminal.js";

/** `vmdb2-ts SPEC`. Returns the exit status. */
export async function buildCommand(
  name: string,
  flags: BuildFlags,
  terminal: Terminal,
): Promise<number> {
  const { log, output, image, rootfsTarball, sbom } = flags;
  const others = {
    "the spec": name,
    "the image": output ?? image,
    "the rootfs tarball": rootfsTarball,
    "the SBOM": sbom,
  };
  refuseClobbering("--log", log, others);
  const audience = await gatherAudience(
    { ...flags, log: flags.dryRun ? undefined : log },
    terminal,
  );
  let signal: AbortSignal | undefined;
  try {
    const spec = await (name === "-" ? readSpec("<stdin>", process.stdin) : readSpec(name));
    if (flags.dryRun) return await dryRun({ spec, flags }, audience, terminal);
    signal = catchSignals().signal;
    const atTerminal = process.stdin.isTTY && process.stdout.isTTY;
    if (flags.debugShell && !atTerminal)
      audience.emit({
        type: "problem",
        problem: { severity: "warning", message: "--debug-shell is ignored without a terminal" },
      });
    const job = { spec, flags: { ...flags, debugShell: flags.debugShell && atTerminal } };
    const plan = await planJob(job);
    audience.display.plan?.(plan);
    for (const problem of plan.problems) audience.emit({ type: "problem", problem });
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
    const settled = { ...job.flags, backend, cacheDir: flags.cacheDir ?? defaultCacheDirectory() };
    return await (
      await import("./supervise.js")
    ).supervise(prefix, { spec, flags: settled, rootless }, signal);
  } catch (error) {
    return audience.fail(error, signal);
  }
}

async function dryRun(
  { spec, flags }: Job,
  audience: Audience,
  terminal: Terminal,
): Promise<number> {
  // A spec can be checked before anyone has chosen a name for its image.
  const output = flags.output ?? (flags.image === undefined ? "OUTPUT" : undefined);
  const plan = await planJob({ spec, flags: { ...flags, output } });
  if (audience.display.plan) audience.display.plan(plan);
  else terminal.print(describePlan(plan));
  const lacking = preflight(plan, flags).problems.map((problem) =>
    problem.severity === "error" ? { ...problem, severity: "warning" as const } : problem,
  );
  for (const problem of [...plan.problems, ...lacking]) audience.emit({ type: "problem", problem });
  return EXIT.ok;
}
