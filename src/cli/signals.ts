import { constants } from "node:os";
import { BuildError } from "../report/errors.js";

export class Interrupted extends BuildError {
  constructor(readonly signal: NodeJS.Signals) {
    super(`interrupted by ${signal}`);
  }
}

/** Turns signals into an abort. They stay caught, so a second Ctrl-C cannot cut the clean-up short. */
export function catchSignals(): AbortController {
  const controller = new AbortController();
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const)
    process.on(signal, () => controller.abort(new Interrupted(signal)));
  return controller;
}

/** The exit status that a shell would give, if a signal stopped the work. */
export function signalStatus({ reason }: { readonly reason: unknown }): number | undefined {
  return reason instanceof Interrupted ? 128 + constants.signals[reason.signal] : undefined;
}
