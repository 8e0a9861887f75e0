/** A position in a spec. */
export interface Place {
  /** The name of the spec or of the included file. */
  readonly file: string;
  /** The line, counted from 1. */
  readonly line: number;
  /** The column, counted from 1. */
  readonly column: number;
}

/** One thing to tell the user about: what is wrong, where, and what to do. */
export interface Problem {
  /**
   * An error stops the build. A warning about the spec does so with `--strict`; a note never does.
   */
  readonly severity: "error" | "warning" | "note";
  /** What is wrong. */
  readonly message: string;
  /** What the user can do about it. */
  readonly hint?: string;
  /** Where in the spec the cause is. */
  readonly place?: Place;
  /** The spec's line at `place`, with secrets masked. */
  readonly excerpt?: string;
  /** The step that the problem belongs to. */
  readonly step?: {
    /** Its position in the plan, counted from 1. */
    readonly number: number;
    /** Its name, unless the step is unknown. */
    readonly name?: string;
  };
  /** The last lines that a failed command printed. */
  readonly output?: readonly string[];
}

/** The details that a `BuildError` may carry. */
export interface BuildErrorOptions {
  /** What the user can do about it. */
  readonly hint?: string;
  /** Lines to show below the message, such as a failed command's last output. */
  readonly output?: readonly string[];
  /** The step's key at fault; the error then points at its line. */
  readonly key?: string;
  /** The error that led to this one. */
  readonly cause?: unknown;
}

/**
 * A failure that the user can act on. Throw it from a step; the engine adds the file, line and
 * step.
 */
export class BuildError extends Error {
  /** The name of the error's class. */
  override readonly name: string = "BuildError";
  /** What the user can do about it. */
  readonly hint?: string;
  /** Lines to show below the message. */
  readonly output?: readonly string[];
  /** The step's key at fault. */
  readonly key?: string;

  /** `message` says what is wrong, in lower case and without a full stop. */
  constructor(message: string, options: BuildErrorOptions = {}) {
    super(message, { cause: options.cause });
    this.hint = options.hint;
    this.output = options.output;
    this.key = options.key;
  }
}

/** An error that carries a list of problems. Its message is all of them, formatted. */
export class ProblemsError extends Error {
  constructor(
    /** The problems, which may include warnings. The first error among them is the cause. */
    readonly problems: readonly Problem[],
    options?: ErrorOptions,
  ) {
    super(problems.map(formatProblem).join("\n"), options);
  }
}

/** The spec or the options are wrong. Nothing was changed. */
export class SpecError extends ProblemsError {
  /** The name of the error's class. */
  override readonly name = "SpecError";
}

/** The host cannot do the build, or a step or a teardown failed. */
export class BuildFailure extends ProblemsError {
  /** The name of the error's class. */
  override readonly name = "BuildFailure";
}

/** An error about the command line, which has no place in a spec. The exit status is 2. */
export function usageError(message: string, hint?: string): SpecError {
  return new SpecError([{ severity: "error", message, hint }]);
}

/** The message of anything that was thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Whether `error` is a system error with one of these codes. */
export function hasCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof Error && "code" in error && codes.includes(String(error.code));
}

/** The result of a file operation, or undefined if the file is not there. */
export async function ifPresent<T>(operation: Promise<T>): Promise<T | undefined> {
  try {
    return await operation;
  } catch (error) {
    if (hasCode(error, "ENOENT", "ENOTDIR")) return undefined;
    throw error;
  }
}

/** Turns anything that was thrown into a problem, keeping a BuildError's hint and output. */
export function toProblem(error: unknown): Problem {
  const details = error instanceof BuildError ? { hint: error.hint, output: error.output } : {};
  return { severity: "error", message: messageOf(error), ...details };
}

/** A problem as the command prints it: place and message, the spec's line, output, and hint. */
export function formatProblem(problem: Problem): string {
  const { place, step, severity } = problem;
  const heading = [
    place && `${place.file}:${place.line}:${place.column}`,
    (severity !== "error" || !place) && severity,
    step && `step ${step.number}${step.name ? ` (${step.name})` : ""}`,
    problem.message,
  ];
  return [
    heading.filter(Boolean).join(": "),
    place && problem.excerpt && `${String(place.line).padStart(5)} | ${problem.excerpt}`,
    ...(problem.output ?? []).map((line) => `    > ${line}`),
    problem.hint && `hint: ${problem.hint}`,
  ]
    .filter(Boolean)
    .join("\n");
}
