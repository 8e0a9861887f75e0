import type { Problem } from "../report/errors.js";

export interface Failure {
  readonly error: unknown;
  readonly problem: Problem;
}

/** Turns an error into a problem. `isCause` says that no failure or signal came before it. */
type Describe = (error: unknown, prefix: string, isCause: boolean) => Promise<Problem>;

/** Collects what goes wrong in a build, which must go on to its teardowns after a failure. */
export class Failures {
  readonly all: Failure[] = [];

  constructor(
    private readonly signal: AbortSignal,
    private readonly describe: Describe,
  ) {}

  isEmpty(): boolean {
    return this.all.length === 0;
  }

  /** Runs `work`, and records its error instead of throwing it. */
  async attempt(work: () => Promise<unknown>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (this.all.some((failure) => failure.error === error)) return;
      // A signal makes commands fail, so the signal is the failure to report.
      const wasInterrupted = this.signal.aborted && this.isEmpty();
      await this.add(wasInterrupted ? this.signal.reason : error);
    }
  }

  /** Records an error. Its message is shown after `prefix`. */
  async add(error: unknown, prefix = ""): Promise<void> {
    const isCause = this.isEmpty() && !this.signal.aborted;
    const problem = await this.describe(error, prefix, isCause);
    this.all.push({ error, problem });
  }
}
