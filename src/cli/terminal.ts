import {
  formatProblem,
  ProblemsError,
  SpecError,
  toProblem,
  type Problem,
} from "../report/errors.js";

export const EXIT = { ok: 0, failed: 1, usage: 2 } as const;

const COLOURS = { error: 31, warning: 33, note: 36, good: 32, dim: 2 };

export function problemsOf(error: unknown): readonly Problem[] {
  return error instanceof ProblemsError ? error.problems : [toProblem(error)];
}

/** Standard output and error, with one line of status that stays at the bottom. */
export class Terminal {
  readonly live = process.stdout.isTTY && process.env.TERM !== "dumb" && !process.env.CI;
  private status = "";

  constructor() {
    // A closed pipe or a lost terminal must not stop the teardowns.
    for (const stream of [process.stdout, process.stderr]) stream.on("error", () => undefined);
  }

  get columns(): number {
    return process.stdout.columns || 80;
  }

  paint(
    colour: keyof typeof COLOURS,
    text: string,
    stream: NodeJS.WriteStream = process.stdout,
  ): string {
    const wanted = stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== "dumb";
    return wanted ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;
  }

  print(text: string, stream: NodeJS.WriteStream = process.stdout): void {
    const { status } = this;
    this.setStatus("");
    stream.write(`${text}\n`);
    this.setStatus(status);
  }

  setStatus(text: string): void {
    if (text !== this.status) process.stdout.write(`\r\x1b[K${text}`);
    this.status = text;
  }

  problem(problem: Problem): void {
    const text = formatProblem(problem).replace(/^.*/, (first) =>
      this.paint(problem.severity, first, process.stderr),
    );
    this.print(text, process.stderr);
  }

  /** Reports an error, and returns the exit status for it. */
  fail(error: unknown): number {
    this.setStatus("");
    for (const problem of problemsOf(error)) this.problem(problem);
    return error instanceof SpecError ? EXIT.usage : EXIT.failed;
  }

  /** Exits even if a plugin left a timer or a socket open. */
  async exit(): Promise<never> {
    for (const stream of [process.stdout, process.stderr])
      await new Promise((done) => stream.write("", done));
    process.exit();
  }
}
