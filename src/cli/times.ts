import { printable } from "../host/process/lines.js";
import type { StepTime } from "../report/events.js";
import { formatSeconds } from "../report/units.js";

/** A shorter time would be printed as 0.0s. */
const NOTICEABLE_SECONDS = 0.05;

/** Whether a step was skipped and took no noticeable time. Some steps do work even when skipped. */
export function didNothing({ skipped, seconds }: StepTime): boolean {
  return skipped && seconds < NOTICEABLE_SECONDS;
}

/**
 * The rows that account for a build's `total` seconds. `finishing` is the time between the last
 * step and the first teardown.
 */
export function tableOfTimes(
  steps: readonly StepTime[],
  finishing: number,
  total: number,
): string[] {
  const row = (time: string, title: string): string => `${time.padStart(8)}  ${title}`;
  const rows = steps.map((step) => {
    const title = `${step.number}. ${printable(step.title)}`;
    if (didNothing(step)) return row("skipped", title);
    return row(formatSeconds(step.seconds), step.skipped ? `${title} (skipped)` : title);
  });
  const rest = Math.max(total - steps.reduce((sum, step) => sum + step.seconds, 0), 0);
  const finished = Math.min(Math.max(finishing, 0), rest);
  return [
    ...rows,
    row(formatSeconds(finished), "completing and checking the system"),
    row(formatSeconds(rest - finished), "teardowns, and writing and checking the image"),
  ];
}
