import { SpecError, type Place, type Problem } from "../report/errors.js";
import { maskSecretKeys } from "../report/secret-source.js";
import { hintWithLookalike } from "./lookalikes.js";

const LONGEST_EXCERPT = 200;
/** How far above a line to look for a key, such as "passwords:", that makes it secret. */
const CONTEXT_LINES = 40;

/** The text of one spec file. It turns offsets into lines and columns for messages. */
export class Source {
  private lineStarts?: number[];

  constructor(
    /** The file's name, as messages give it. */
    readonly file: string,
    /** The file's contents, with LF line ends. */
    readonly text: string,
  ) {}

  /**
   * The place of `offset`, and the text of its line. With `linesDown`, it is instead the first
   * non-blank character that many lines further down.
   */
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

  /** Makes the error for a fault at `offset` that prevents reading the rest of the file. */
  fatal(offset: number, message: string, hint?: string): SpecError {
    const where = this.quote(offset);
    const fullHint = hintWithLookalike(hint, where.excerpt);
    const problem: Problem = { severity: "error", message, hint: fullHint, ...where };
    return new SpecError([problem]);
  }

  /**
   * Like `locate`, but masks the line if it is under a key such as `passwords:`. This protects
   * secrets in errors that are found before the spec's variables have been read.
   */
  quote(offset: number, linesDown = 0): { place: Place; excerpt: string } {
    const { place, excerpt } = this.locate(offset, linesDown);
    const starts = this.lineStarts ?? [];
    const first = Math.max(place.line - 1 - CONTEXT_LINES, 0);
    const masked = maskSecretKeys(this.text.slice(starts[first], starts[place.line - 1]) + excerpt);
    return { place, excerpt: masked.slice(masked.lastIndexOf("\n") + 1) };
  }

  private findLineStarts(): number[] {
    const starts = [0];
    for (let at = this.text.indexOf("\n"); at >= 0; at = this.text.indexOf("\n", at + 1)) {
      starts.push(at + 1);
    }
    return starts;
  }
}
