import { namespaceObstacles } from "../plan/backend-choice.js";
import { readSpec } from "../plan/read-spec.js";
import { checkReport, refuseClobbering } from "../plan/make-plan.js";
import { preflight } from "../plan/preflight.js";
import { planJob, type BuildFlags, type Job } from "./job.js";
import { createReporter, type Reporter } from "./reporter.js";
import { describePlan } from "./plan-text.js";
import { catchSignals } from "./signals.js";
import type { Supervisor } from "./supervise.js";
import { EXIT, type Terminal } from "./terminal.js";
import { usageError } from "../report/errors.js";

/** `vmdb2-ts SPEC`. Returns the exit status. `early` has a worker that awaits a job. */
export async function buildCommand(
  name: string,
  flags: BuildFlags,
  terminal: Terminal,
  early?: Supervisor,
): Promise<number> {
  const { log, output, image, rootfsTarball, sbom } = flags;
  const others = {
    "the spec": name,
    "the image": output ?? image,
    "the rootfs tarball": rootfsTarball,
    "the SBOM": sbom,
    "the lock": flags.lock,
  };
  refuseClobbering("--log", log, others);
  checkReport(flags.junit, others);
  if (!flags.bootTest && (flags.junit ?? flags.waive) !== undefined)
    throw usageError("--junit and --waive go with --boot-test");
  const reporter = await createReporter(
    { ...flags, log: flags.dryRun ? undefined : log },
    terminal,
  );
  let signal: AbortSignal | undefined;
  try {
    const spec = await (name === "-" ? readSpec("<stdin>", process.stdin) : readSpec(name));
    if (flags.dryRun) return await dryRun({ spec, flags }, reporter, terminal);
    signal = catchSignals().signal;
    const atTerminal = process.stdin.isTTY && process.stdout.isTTY;
    if (flags.debugShell && !atTerminal)
      reporter.emit({
        type: "problem",
        problem: { severity: "warning", message: "--debug-shell is ignored without a terminal" },
      });
    const job = { spec, flags: { ...flags, debugShell: flags.debugShell && atTerminal } };
    const plan = await planJob(job);
    reporter.display.plan?.(plan);
    for (const problem of plan.problems) reporter.emit({ type: "problem", problem });
    // Loaded late, so that a dry run starts quickly.
    return await (await import("./launch.js")).launch(job, plan, reporter, signal, early);
  } catch (error) {
    return reporter.fail(error, signal);
  }
}

async function dryRun(
  { spec, flags }: Job,
  reporter: Reporter,
  terminal: Terminal,
): Promise<number> {
  // A spec can be checked before anyone has chosen a name for its image.
  const output = flags.output ?? (flags.image === undefined ? "OUTPUT" : undefined);
  const plan = await planJob({ spec, flags: { ...flags, output } });
  if (reporter.display.plan) reporter.display.plan(plan);
  else terminal.print(describePlan(plan));
  // A dry run only checks the spec, so what this host lacks is no error.
  const { backend, problems } = preflight(plan, flags);
  const lacking = [...problems, ...(await namespaceObstacles(backend))].map((problem) =>
    problem.severity === "error" ? { ...problem, severity: "warning" as const } : problem,
  );
  for (const problem of [...plan.problems, ...lacking]) reporter.emit({ type: "problem", problem });
  return EXIT.ok;
}
