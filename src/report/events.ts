import type { Problem } from "./errors.js";

export interface StepTime {
  readonly number: number;
  readonly title: string;
  readonly seconds: number;
  readonly skipped: boolean;
}

/** Work with a known length. `done` and `total` share any unit; a total of 0 means unknown. */
export interface Progress {
  readonly label: string;
  readonly done: number;
  readonly total: number;
}

/** What a build says as it goes. Secrets are already masked. */
export type BuildEvent =
  | {
      readonly type: "step-start";
      readonly number: number;
      readonly of: number;
      readonly title: string;
    }
  | ({ readonly type: "step-end"; readonly of: number } & StepTime)
  | ({ readonly type: "progress" } & Progress)
  | { readonly type: "command"; readonly command: string }
  | { readonly type: "output"; readonly lines: readonly string[] }
  /** Text from the spec, such as an echo step's. */
  | { readonly type: "print"; readonly text: string }
  /** Something that the build decided, which the user should know. */
  | { readonly type: "info"; readonly message: string }
  /** The debug shell is about to take over the terminal. */
  | { readonly type: "pause" }
  | { readonly type: "problem"; readonly problem: Problem }
  | { readonly type: "teardown"; readonly number: number; readonly label: string };

export type Listener = (event: BuildEvent) => void;
