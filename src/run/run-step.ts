import type { OverwriteCheck } from "../check/disk/overwrites.js";
import { titleOf, type Plan, type PlanEntry } from "../plan/plan.js";
import type { Listener, StepTime } from "../report/events.js";
import type { Context } from "../steps/step.js";

export interface StepEnvironment {
  readonly plan: Plan;
  readonly context: Context;
  readonly emit: Listener;
  /** Watches the disks while a step runs a script. Undefined if the checks are turned off. */
  readonly overwrites?: OverwriteCheck;
}

/** Runs one step, or skips it as its `unless` says, and reports its start and end. */
export async function runStep(
  entry: PlanEntry,
  { plan, context, emit, overwrites }: StepEnvironment,
): Promise<StepTime> {
  const { number, definition, values, conditions } = entry;
  const of = plan.steps.length;
  const title = plan.secrets.mask(titleOf(entry));
  const isSet = (flag: string): boolean => context.state.flags.has(flag);
  const skipped = conditions.some((flags) => flags.every(isSet));
  const started = performance.now();
  emit({ type: "step-start", number, of, title });

  const run = async (): Promise<void> => definition.run(values, context);
  if (skipped) await definition.skipped?.(values, context);
  else if (definition.scripted && overwrites) await overwrites.watch(run);
  else await run();

  const time = { number, title, skipped, seconds: (performance.now() - started) / 1000 };
  emit({ type: "step-end", of, ...time });
  return time;
}
