import type { Effect, Effects } from "./effects.js";

/** A step of the spec, with its templates rendered and its values checked. */
export interface PlannedStep {
  /** The step's position in the plan, counted from 1. */
  readonly number: number;
  /** The name of the step, such as "mkfs". */
  readonly name: string;
  /** The value of each of its keys, with defaults filled in. */
  readonly values: Readonly<Record<string, unknown>>;
  /** Only the values that the spec wrote, without tags and secrets. */
  readonly given: Readonly<Record<string, unknown>>;
  /**
   * The flags named by its own `unless`, and by that of each include that led to it. The step is
   * skipped if all the flags of any one of those are set.
   */
  readonly unless: readonly string[];
  /** The files that the step's `hostFiles` named. */
  readonly hostFiles?: readonly string[];
  /** What the step says that it does. Undefined if it does not say. */
  readonly effects?: readonly Effect[];
  /** The flags that the step may set. */
  readonly sets?: readonly string[];
  /** The line on which it starts. */
  readonly line?: number;
}

/** An effect, and the step that has it. */
export type Fact<K extends keyof Effects> = Effects[K] & { readonly step: PlannedStep };

/** The effects of one kind that these steps have, in order. */
export function factsOf<K extends keyof Effects>(
  steps: readonly PlannedStep[],
  kind: K,
): Fact<K>[] {
  return steps.flatMap((step) =>
    (step.effects ?? []).flatMap((effect) => (effect.kind === kind ? { ...effect, step } : [])),
  ) as unknown as Fact<K>[];
}
