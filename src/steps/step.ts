import type { Host, Teardown } from "../host/host.js";
import type { Tool } from "../host/machine/tools.js";
import type { Variables } from "../spec/template/renderer.js";
import type { BackendName } from "../storage/backend-name.js";
import type { Keys, Values } from "./key.js";
import type { State } from "../state/state.js";
import type { Effect } from "../model/effects.js";
import type { PlanModel } from "../model/model.js";
import type { PlannedStep } from "../model/planned-step.js";
import type { Phase } from "./phases.js";
import type { Loader } from "../loaders/loader.js";
import type { RunOptions, RunResult } from "../host/process/runner.js";
import type { Disk } from "../storage/volume.js";
import type { Claim, ClaimContext } from "./claim.js";

/** The files that the command line, or the caller of `build`, named. */
export interface Settings {
  /** The image to create (`--output`). It defaults to `image`. */
  readonly output?: string;
  /** The existing image or block device to use (`--image`). It defaults to `output`. */
  readonly image?: string;
  /** The tarball that unpack-rootfs reads and cache-rootfs writes (`--rootfs-tarball`). */
  readonly rootfsTarball?: string;
  /** The lock whose packages are installed, or which is written if it is absent (`--lock`). */
  readonly lock?: string;
}

/**
 * Something that a step requires of the host: a `Tool`; "volumes" if it formats or mounts;
 * "device-mapper" for LUKS and LVM on the loop back end, which a staged build refuses; or
 * `{ loopTo }` if only the loop back end can do its work. `loopTo` completes the message "the
 * staged back end cannot ...", as in "make xfs".
 */
export type Need = Tool | "volumes" | "device-mapper" | { readonly loopTo: string };

/** What a step's `check` reports problems with. Each points at the line of the named key. */
export interface Checker<K extends Keys> {
  /** This step itself. */
  readonly step: PlannedStep;
  /** What the earlier steps make. */
  readonly before: PlanModel;
  /** The steps before this one whose values could be read. */
  readonly earlier: readonly PlannedStep[];
  /** Reports an error. Planning goes on, to find other errors, but nothing is built. */
  error(key: keyof K & string, message: string, hint?: string): void;
  /** Reports a warning. The build goes on, unless `--strict` was given. */
  warn(key: keyof K & string, message: string, hint?: string): void;
  /** Reports a remark. Unlike a warning, a note never fails `--strict`. */
  note(key: keyof K & string, message: string): void;
}

/** What a step's `checkPlan` reports problems with. */
export interface PlanChecker<K extends Keys> extends Checker<K> {
  /** What the whole plan makes. */
  readonly plan: PlanModel;
  /** What the later steps make. */
  readonly after: PlanModel;
  /** The steps after this one. */
  readonly later: readonly PlannedStep[];
}

/** What is known about a build before any step runs. */
export interface PlanContext {
  /** The files that the command line named. */
  readonly settings: Settings;
  /** How volumes are reached: through loop devices, or staged in directories. */
  readonly backend: BackendName;
  /** What the whole plan makes. */
  readonly plan: PlanModel;
  /** Every step of the plan, in order. */
  readonly steps: readonly PlannedStep[];
}

/** What a step has after the teardowns, when it writes a file for `deliver`. */
export interface Built {
  /** Where a disk's raw image can be read now. */
  pathOf(disk: Disk): string;
  /** Runs a command on the host. Unlike `host.run` by then, it stops if the build is interrupted. */
  run(command: readonly string[], options?: RunOptions): Promise<RunResult>;
}

/** What a running step works with. */
export interface Context extends PlanContext {
  /** What the steps so far have made: disks, tagged volumes, root filesystems and flags. */
  readonly state: State;
  /** This step itself. `plan.since(step)` is what it and the later steps make. */
  readonly step: PlannedStep;
  /** False with `--no-shortcuts`. A step that has a faster way to the same result then takes the plain one. */
  readonly shortCuts: boolean;
  /** Runs commands on the build machine, and reports to the user. */
  readonly host: Host;
  /**
   * Registers a teardown. Teardowns run in reverse order at the end of the build, whether it
   * succeeded or failed. `label` names this one in the log.
   */
  readonly defer: (label: string, teardown: Teardown) => void;
  /**
   * Registers work for a phase at the end of a build that has gone well. Within a phase, the
   * builder's own work comes first, and then that of steps in the order of these calls.
   */
  readonly during: (phase: Phase, work: () => Promise<unknown>) => void;
  /**
   * Has `write` make another file for the user, at the path that it is given, once the images are
   * complete and unmounted. It appears at `path` together with them, whole and only on success.
   */
  readonly deliver: (path: string, write: (file: string, built: Built) => Promise<void>) => void;
  /** The same as `during("loaders", work)`. */
  readonly afterSealing: (work: () => Promise<void>) => void;
}

/** The definition of a step. Make one with `defineStep`. */
export interface Step<K extends Keys = Keys> {
  /** The step's name. It must also be one of `keys`: a spec picks the step by writing that key. */
  readonly name: string;
  /** One sentence on what the step does, shown by `vmdb2-ts steps`. */
  readonly summary: string;
  /** The keys that the step takes, each declared with `key`. */
  readonly keys: K;
  /** The flags that the step may set, which later steps can name in `unless`. */
  readonly sets?: readonly string[];
  /** For a step that installs a new kind of boot loader: how the final checks and `inspect` know it. */
  readonly loader?: Loader;
  /** True if the step runs code from the spec, which can read and write anything. */
  readonly scripted?: boolean;
  /**
   * Says what the step does, for the checks of other steps. Without it, the step may do anything,
   * and checks that depend on that wait until the build. `before` is what the earlier steps make.
   */
  effects?(values: Values<K>, before: PlanModel): readonly Effect[];
  /**
   * Makes checks that involve several keys or steps. It runs while planning, and must change
   * nothing.
   */
  check?(values: Values<K>, checker: Checker<K>): void;
  /** Like `check`, but it sees the later steps too. It runs last, if the spec has no other error. */
  checkPlan?(values: Values<K>, checker: PlanChecker<K>): void;
  /**
   * Makes this an include: while planning, the steps of `file` replace it, rendered with
   * `variables`. The path starts at the directory of the including file.
   */
  includes?(values: Values<K>): { readonly file: string; readonly variables: Variables };
  /**
   * Lists the files of the host whose contents the step puts into the system. If one changes, a
   * rootfs tarball that took the step's place is made again.
   */
  hostFiles?(values: Values<K>): readonly string[];
  /** Lists what the host must have. All needs are checked before the first step runs. */
  needs?(values: Values<K>, context: PlanContext): readonly Need[];
  /** Says what is true of the booted system because of this step, for the boot test to check. */
  claims?(values: Values<K>, context: ClaimContext): readonly Claim[] | Promise<readonly Claim[]>;
  /** Does the step's work. To fail with a message and a hint, throw a `BuildError`. */
  run(values: Values<K>, context: Context): Promise<void> | void;
  /** Runs in place of `run` when `unless` skips the step. */
  skipped?(values: Values<K>, context: Context): Promise<void> | void;
}

/**
 * Declares a step. The spec is validated against `keys`, and the type of the values that `run`
 * receives is inferred from them. A plugin exports the result.
 */
export function defineStep<const K extends Keys>(step: Step<K>): Step<K> {
  if (!Object.hasOwn(step.keys, step.name))
    throw new Error(`the step "${step.name}" needs a key of the same name`);
  if (Object.hasOwn(step.keys, "unless"))
    throw new Error(`the step "${step.name}" cannot have a key named "unless"`);
  return step;
}
