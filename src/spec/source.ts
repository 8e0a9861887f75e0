import { SpecError, type Place, type Problem } from "../report/errors.js";

const LONGEST_EXCERPT = 200;

/** A spec's text, for turning offsets into places and excerpts. */
export class Source {
  private lineStarts?: number[];

  constructor(
    readonly file: string,
    readonly text: string,
  ) {}

  /** The place of `offset`, or of the start of the text `linesDown` lines below it. */
  locate(offset: number, linesDown = 0): { place: Place; excerpt: string } {
    const starts = (this.lineStarts ??= this.findLineStarts());
    let [low, high] = [0, starts.length - 1];
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if ((starts[middle] ?? 0) <= offset) low = middle;
      else high = middle - 1;
    }
    const index = Math.min(low + linesDown, starts.length - 1);
    const start = starts[index] ?? 0;
    const end = Math.min((starts[index + 1] ?? Infinity) - 1, start + LONGEST_EXCERPT);
    const excerpt = this.text.slice(start, end).replace(/[^\P{Cc}\t]/gu, "?");
    const indent = Math.max(excerpt.search(/\S/), 0);
    const column = Math.max(linesDown > 0 ? 0 : offset - start, indent) + 1;
    return { place: { file: this.file, line: index + 1, column }, excerpt };
  }

  /** An error after which the file cannot be read any further. */
  fatal(offset: number, message: string, hint?: string): SpecError {
    const problem: Problem = { severity: "error", message, hint, ...this.locate(offset) };
    return new SpecError([problem]);
  }

  private findLineStarts(): number[] {
    const starts = [0];
    for (let at = this.text.indexOf("\n"); at >= 0; at = this.text.indexOf("\n", at + 1)) {
      starts.push(at + 1);
    }
    return starts;
  }
}
