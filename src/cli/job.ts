import type { Namespaces } from "../host/machine/namespace.js";
import type { SpecFile } from "../plan/includes.js";
import { makePlan } from "../plan/make-plan.js";
import type { Plan } from "../plan/plan.js";
import { Registry } from "../steps/registry.js";
import type { RunSettings } from "../run/run.js";
import type { Reporter } from "./reporter.js";
import { EXIT } from "./terminal.js";

export interface BuildFlags extends Omit<RunSettings, "onEvent" | "signal"> {
  readonly output?: string;
  readonly image?: string;
  readonly rootfsTarball?: string;
  readonly variable?: Readonly<Record<string, string>>;
  readonly plugin?: readonly string[];
  readonly json?: boolean;
  readonly log?: string;
  readonly verbose?: boolean;
  readonly dryRun?: boolean;
  readonly installDeps?: boolean;
}

/** A build as the command line asked for it. It can be sent to another process. */
export interface Job {
  readonly spec: SpecFile;
  readonly flags: BuildFlags;
  /** True if the build runs in a user namespace, as an ordinary user. */
  readonly rootless?: boolean;
  /** The namespaces that it has to itself. */
  readonly own?: Namespaces;
}

export async function planJob({ spec, flags }: Job): Promise<Plan> {
  return makePlan(spec, await Registry.load([], flags.plugin), {
    ...flags,
    variables: flags.variable,
    warnOfUnread: true,
  });
}

/** Runs a job in this process, and returns the exit status. */
export async function runJob(
  { flags, own }: Job,
  plan: Plan,
  reporter: Reporter,
  signal: AbortSignal,
): Promise<number> {
  const { runPlan } = await import("../run/run.js");
  try {
    reporter.display.summarise(
      await runPlan(plan, { ...flags, signal, onEvent: reporter.emit }, own),
    );
    return EXIT.ok;
  } catch (error) {
    return reporter.fail(error, signal);
  }
}
