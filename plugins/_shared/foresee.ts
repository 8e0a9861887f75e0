import type { Checker, Keys, PlanModel } from "vmdb2-ts";

/**
 * Reports, while planning, that this step is going to fail. That is an error only if it is sure: a
 * script among `steps` may put it right in a way that its text does not show, and `unless` may
 * skip the step.
 */
export function foresee(
  checker: Checker<Keys>,
  key: string,
  { message, hint }: { message: string; hint?: string },
  steps: PlanModel = checker.before,
): void {
  const isSure = steps.isExact && checker.step.unless.length === 0;
  checker[isSure ? "error" : "warn"](key, message, hint);
}
