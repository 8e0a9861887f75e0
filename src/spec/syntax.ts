import { parseEvents, YAMLException, type Event } from "js-yaml";
import { LIMITS } from "./limits.js";
import { Source } from "./source.js";

/** How many characters may be parsed in all, over the retries that follow re-indenting a line. */
const REPARSE_BUDGET = 8_000_000;

export const QUOTE_TEMPLATE = 'quote a value that starts with a template: "{{ output }}"';

/**
 * Parses YAML into events. vmdb2's parser lets brackets and quotes continue on a line that is
 * indented too little, and js-yaml does not. Leading space means nothing there, so such lines are
 * indented and the text is parsed again; the source returned is the one that the events refer to.
 */
export function parseSyntax(original: Source): { source: Source; events: Event[] } {
  // The parser keeps all its events in memory. So estimate the number of values first, by counting
  // the punctuation that separates them.
  const marks = /[,[{]|[-:]\s/g;
  for (let count = 0; marks.test(original.text);) {
    if (++count > LIMITS.values)
      throw original.fatal(
        marks.lastIndex - 1,
        `the spec has more than ${LIMITS.values} values, the limit`,
      );
  }

  let source = original;
  let mended: { first: number; last: number } | undefined;
  for (let spent = 0; ; spent += source.text.length + 1000) {
    try {
      return { source, events: parseEvents(source.text, { maxDepth: LIMITS.nesting }) };
    } catch (error) {
      if (!(error instanceof YAMLException)) throw error;
      const { line = 0, column = 0, position = 0 } = error.mark ?? {};
      // Whether this error is on the next non-blank line after those that were re-indented.
      const continues = mended && isBlankBetween(source.text, mended.last, line);
      const mendable = error.reason === "deficient indentation" && position < source.text.length;
      if (mendable && spent < REPARSE_BUDGET) {
        mended = { first: mended && continues ? mended.first : line, last: line };
        const start = position - column;
        const text = source.text.slice(0, start) + " ".repeat(8) + source.text.slice(start);
        source = new Source(source.file, text);
      } else if (mendable || (mended && continues)) {
        const before = original.text.split("\n", mended && continues ? mended.first : line);
        throw original.fatal(
          before.join("\n").trimEnd().length,
          "a quote or bracket is still open at the end of this line",
          "close it, or indent the lines that continue it",
        );
      } else {
        throw explain(source, position, error.reason);
      }
    }
  }
}

function isBlankBetween(text: string, firstLine: number, lastLine: number): boolean {
  const between = text.split("\n").slice(firstLine + 1, lastLine);
  return between.every((line) => line.trim() === "");
}

function explain(source: Source, offset: number, reason: string): Error {
  const { excerpt } = source.locate(offset);
  if (/nesting|depth/i.test(reason)) {
    return source.fatal(offset, `values are nested more than ${LIMITS.nesting} deep, the limit`);
  }
  return source.fatal(offset, `not valid YAML: ${reason}`, hintFor(source.text, excerpt));
}

function hintFor(text: string, line: string): string {
  if (!/steps["']?\s*:/.test(text)) return notASpecHint(text);
  if (/^ *\t/.test(line)) return "indent with spaces, not tabs";
  if (/^\s*\{%/.test(line))
    return "templates work inside values only; they cannot add or drop steps";
  if (/[:-]\s+\{[{%]/.test(line)) return QUOTE_TEMPLATE;
  return 'line up the keys of a step, and quote a value that contains ": "';
}

export function notASpecHint(text: string): string {
  if (/^[^\s#][^\n:]{0,200}:.*\n\t/m.test(text)) return "this looks like a Makefile, not a spec";
  if (text.startsWith("#!")) return "this looks like a script, not a spec";
  return 'a spec starts with "steps:", followed by a list of steps';
}
