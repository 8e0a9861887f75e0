import type { Place, Problem } from "./errors.js";

/** How long one step took. */
export interface StepTime {
  /** The step's position in the plan, counted from 1. */
  readonly number: number;
  /** The step in a few words, such as "mkfs ext4". */
  readonly title: string;
  /** The time that it took. */
  readonly seconds: number;
  /** Whether `unless` skipped it. */
  readonly skipped: boolean;
}

/** How far a long task has come. */
export interface Progress {
  /** What is being done. */
  readonly label: string;
  /** How much is done, in the same unit as `total`. */
  readonly done: number;
  /** How much there is to do, or 0 if that is unknown. */
  readonly total: number;
}

/** What the boot test found of one claim. */
export interface ClaimResult {
  /** What was claimed. */
  readonly title: string;
  /** A claim that the test could not try is `unchecked`, and never `passed`. */
  readonly verdict: "passed" | "failed" | "unchecked";
  /** The step that made it. */
  readonly step: NonNullable<Problem["step"]>;
  /** Where that step was written. */
  readonly place: Place;
  /** For a failure: what was expected. */
  readonly expected?: string;
  /** For a failure: what was found, in one or more lines. */
  readonly found?: string;
  /** Why it was not checked. */
  readonly reason?: string;
  /** The time that its probes took. */
  readonly seconds: number;
}

/** What a build reports as it goes; `type` says which kind. Secrets are already masked. */
export type BuildEvent =
  | {
      /** A step begins. */
      readonly type: "step-start";
      /** The step's position in the plan, counted from 1. */
      readonly number: number;
      /** The number of steps in the plan. */
      readonly of: number;
      /** The step in a few words. */
      readonly title: string;
    }
  | ({
      /** A step has finished, or was skipped. */
      readonly type: "step-end";
      /** The number of steps in the plan. */
      readonly of: number;
    } & StepTime)
  | ({
      /** A long task has advanced. */
      readonly type: "progress";
    } & Progress)
  | {
      /** A command is started. */
      readonly type: "command";
      /** The command line, quoted as for a shell. */
      readonly command: string;
    }
  | {
      /** A command has printed something. */
      readonly type: "output";
      /** The lines that it printed. */
      readonly lines: readonly string[];
    }
  | {
      /** A step prints text from the spec, as echo does. */
      readonly type: "print";
      /** The text to print. */
      readonly text: string;
    }
  | {
      /** The build has decided something that the user should know. */
      readonly type: "info";
      /** What it decided. */
      readonly message: string;
    }
  | {
      /** The debug shell is about to take over the terminal. */
      readonly type: "pause";
    }
  | {
      /** There is a problem to show, such as a warning. */
      readonly type: "problem";
      /** What is wrong, and where. */
      readonly problem: Problem;
    }
  | {
      /** A teardown begins. */
      readonly type: "teardown";
      /** The number of the step that registered it. */
      readonly number: number;
      /** The label that the step gave it. */
      readonly label: string;
    };

/** A verdict of the boot test. It is a kind of `info`, so that programs which know only the other events still show it. */
export type ClaimEvent = Extract<BuildEvent, { type: "info" }> & { readonly claim: ClaimResult };

/** Receives each event of a build as it happens. */
export type Listener = (event: BuildEvent) => void;
