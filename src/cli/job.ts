import type { SpecFile } from "../engine/includes.js";
import { makePlan, type Plan } from "../engine/plan.js";
import { Registry } from "../engine/registry.js";
import type { RunSettings } from "../engine/run.js";
import type { Listener } from "../report/events.js";
import { Display, type View } from "./display.js";
import { JsonDisplay } from "./json-display.js";
import { signalStatus } from "./signals.js";
import { EXIT, problemsOf, type Terminal } from "./terminal.js";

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
  readonly strict?: boolean;
  readonly installDeps?: boolean;
}

/** A build as the command line asked for it. It can be sent to another process. */
export interface Job {
  readonly spec: SpecFile;
  readonly flags: BuildFlags;
  /** It runs in a user namespace. */
  readonly rootless?: boolean;
}

/** Where a job's events and errors go: the terminal and the log. */
export interface Audience {
  readonly display: View;
  readonly emit: Listener;
  /** Reports an error, and returns the exit status for it. */
  readonly fail: (error: unknown, signal?: AbortSignal) => number;
}

export async function planJob({ spec, flags }: Job): Promise<Plan> {
  return makePlan(spec, await Registry.load([], flags.plugin), {
    ...flags,
    variables: flags.variable,
  });
}

export async function gatherAudience(
  flags: Pick<BuildFlags, "log" | "verbose" | "json">,
  terminal: Terminal,
): Promise<Audience> {
  const log: Listener =
    flags.log === undefined
      ? () => undefined
      : await (await import("./log.js")).openLog(flags.log, terminal);
  const display: View = new (flags.json ? JsonDisplay : Display)(terminal, flags.verbose ?? false);
  return {
    display,
    emit(event) {
      if (event.type !== "problem" || flags.log !== "stderr") log(event);
      display.show(event);
    },
    fail(error, signal) {
      display.stop();
      if (flags.log !== "stderr")
        for (const problem of problemsOf(error)) log({ type: "problem", problem });
      const failed = terminal.fail(error);
      const status = (signal && signalStatus(signal)) ?? failed;
      display.failed?.(problemsOf(error), status);
      return status;
    },
  };
}

/** Runs a job in this process, and returns the exit status. */
export async function runJob(
  { flags }: Job,
  plan: Plan,
  audience: Audience,
  signal: AbortSignal,
  isolated: boolean,
): Promise<number> {
  const { runPlan } = await import("../engine/run.js");
  try {
    audience.display.summarise(
      await runPlan(plan, { ...flags, signal, onEvent: audience.emit }, isolated),
    );
    return EXIT.ok;
  } catch (error) {
    return audience.fail(error, signal);
  }
}
