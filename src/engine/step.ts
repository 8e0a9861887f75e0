import type { Host, Teardown } from "../host/host.js";
import type { Tool } from "../host/tools.js";
import type { Variables } from "../spec/template/renderer.js";
import type { BackendName } from "../storage/backend.js";
import type { Keys, Values } from "./key.js";
import type { State } from "./state.js";

/** The files that the command line named. */
export interface Settings {
  readonly output?: string;
  readonly image?: string;
  readonly rootfsTarball?: string;
}

/** A step of the spec, checked and rendered. */
export interface PlannedStep {
  /** Counted from 1. */
  readonly number: number;
  readonly name: string;
  readonly values: Readonly<Record<string, unknown>>;
  /** The values that the spec itself gave, less tags and secrets. */
  readonly given: Readonly<Record<string, unknown>>;
  /** It is skipped if all of these flags are set. */
  readonly unless: readonly string[];
}

/**
 * `volumes` is for steps that format or mount; `device-mapper` for LUKS and LVM. `loopTo` says
 * what only the loop back end can do: "make xfs".
 */
export type Need = Tool | "volumes" | "device-mapper" | { readonly loopTo: string };

export interface Checker<K extends Keys> {
  /** The steps before this one that had no errors. */
  readonly earlier: readonly PlannedStep[];
  error(key: keyof K & string, message: string, hint?: string): void;
  warn(key: keyof K & string, message: string, hint?: string): void;
  /** Unlike a warning, a note never fails `--strict`. */
  note(key: keyof K & string, message: string): void;
}

export interface Surroundings {
  readonly settings: Settings;
  readonly backend: BackendName;
  /** The whole plan. */
  readonly steps: readonly PlannedStep[];
}

export interface Context extends Surroundings {
  readonly state: State;
  readonly host: Host;
  /** Registers a teardown. They run in reverse, after success and failure alike. */
  readonly defer: (label: string, teardown: Teardown) => void;
}

export interface Step<K extends Keys = Keys> {
  /** Also one of `keys`: the key by which the step is recognised. */
  readonly name: string;
  readonly summary: string;
  readonly keys: K;
  /** The flags that it may set, for `unless`. */
  readonly sets?: readonly string[];
  /** It runs the spec's own code, which can read and write anything. */
  readonly scripted?: boolean;
  /** Checks that span keys or steps. It runs while planning, and must change nothing. */
  check?(values: Values<K>, checker: Checker<K>): void;
  /** While planning, the steps of this file take the step's place. */
  includes?(values: Values<K>): { readonly file: string; readonly variables: Variables };
  /** What the host must have, for the preflight. */
  needs?(values: Values<K>, surroundings: Surroundings): readonly Need[];
  run(values: Values<K>, context: Context): Promise<void> | void;
  /** Runs in place of `run` when `unless` skips the step. */
  skipped?(values: Values<K>, context: Context): Promise<void> | void;
}

/** Declares a step. Its validation and the type of its values follow from `keys`. */
export function defineStep<const K extends Keys>(step: Step<K>): Step<K> {
  if (!Object.hasOwn(step.keys, step.name))
    throw new Error(`the step "${step.name}" needs a key of the same name`);
  if (Object.hasOwn(step.keys, "unless"))
    throw new Error(`the step "${step.name}" cannot have a key named "unless"`);
  return step;
}
