import { readSpec } from "../engine/build.js";
import { refuseClobbering } from "../engine/plan.js";
import { preflight } from "../engine/preflight.js";
import { gatherAudience, planJob, type Audience, type BuildFlags, type Job } from "./job.js";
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
    // Loaded late, so that a dry run starts quickly.
    return await (await import("./launch.js")).launch(job, plan, audience, signal);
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
