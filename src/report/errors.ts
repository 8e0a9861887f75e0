/** A position in a spec. Lines and columns count from 1. */
export interface Place {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

/** One thing to tell the user about: what is wrong, where, and what to do. */
export interface Problem {
  readonly severity: "error" | "warning" | "note";
  readonly message: string;
  readonly hint?: string;
  readonly place?: Place;
  /** The spec's line at `place`, with secrets masked. */
  readonly excerpt?: string;
  readonly step?: { readonly number: number; readonly name?: string };
  /** The last lines that a failed command printed. */
  readonly output?: readonly string[];
}

export interface BuildErrorOptions {
  readonly hint?: string;
  readonly output?: readonly string[];
  /** The step's key at fault; the error then points at its line. */
  readonly key?: string;
  readonly cause?: unknown;
}

/** A failure that the user can act on. The engine adds the file, line and step. */
export class BuildError extends Error {
  override readonly name: string = "BuildError";
  readonly hint?: string;
  readonly output?: readonly string[];
  readonly key?: string;

  constructor(message: string, options: BuildErrorOptions = {}) {
    super(message, { cause: options.cause });
    this.hint = options.hint;
    this.output = options.output;
    this.key = options.key;
  }
}

/** An error that carries finished problems, the first error being the cause. */
export class ProblemsError extends Error {
  constructor(
    readonly problems: readonly Problem[],
    options?: ErrorOptions,
  ) {
    super(problems.map(formatProblem).join("\n"), options);
  }
}

/** The spec or the options are wrong. Nothing was changed. */
export class SpecError extends ProblemsError {
  override readonly name = "SpecError";
}

/** The host cannot do the build, or a step or a teardown failed. */
export class BuildFailure extends ProblemsError {
  override readonly name = "BuildFailure";
}

export function usageError(message: string, hint?: string): SpecError {
  return new SpecError([{ severity: "error", message, hint }]);
}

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

export function toProblem(error: unknown): Problem {
  const details = error instanceof BuildError ? { hint: error.hint, output: error.output } : {};
  return { severity: "error", message: messageOf(error), ...details };
}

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
