import type { Listener } from "../report/events.js";
import { Display, type View } from "./display.js";
import { JsonDisplay } from "./json-display.js";
import { signalStatus } from "./signals.js";
import { problemsOf, type Terminal } from "./terminal.js";

/** Where a job's events and errors go: the terminal and the log. */
export interface Reporter {
  readonly display: View;
  readonly emit: Listener;
  /** Reports an error, and returns the exit status for it. */
  readonly fail: (error: unknown, signal?: AbortSignal) => number;
}

export async function createReporter(
  flags: { readonly log?: string; readonly verbose?: boolean; readonly json?: boolean },
  terminal: Terminal,
): Promise<Reporter> {
  const log: Listener =
    flags.log === undefined
      ? () => undefined
      : await (await import("./log.js")).openLog(flags.log, terminal);
  const verbose = flags.verbose ?? false;
  const display: View = flags.json
    ? new JsonDisplay(terminal, verbose)
    : new Display(terminal, verbose);
  // The terminal shows problems on standard error anyway, so a log there would repeat them.
  const logsProblems = flags.log !== "stderr";
  return {
    display,
    emit(event) {
      if (event.type !== "problem" || logsProblems) log(event);
      display.show(event);
    },
    fail(error, signal) {
      display.stop();
      if (logsProblems) for (const problem of problemsOf(error)) log({ type: "problem", problem });
      const failed = terminal.fail(error);
      const status = (signal && signalStatus(signal)) ?? failed;
      display.failed?.(problemsOf(error), status);
      return status;
    },
  };
}
