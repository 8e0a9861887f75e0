import { checkCount } from "../budget.js";
import { fail } from "../errors.js";
import { strip } from "../python/text.js";

const LETTER = String.raw`[\p{L}\p{Nl}\p{No}_]`;
const WORD_PART = String.raw`[\p{L}\p{N}_]`;
const WORD_END = String.raw`[\p{L}\p{N}_!"'&.,?]`;
const SPACE_EDGE = String.raw`(?<=[ \t])(?![ \t])|(?<![ \t])(?=[ \t])`;
const AFTER_HYPHEN = `(?<=${LETTER}-?${LETTER}-)(?=${LETTER}-?${LETTER})`;
const DASH_EDGE = `(?<=${WORD_END})(?=--+${WORD_PART})|(?=${WORD_PART})(?<=${WORD_END}--+)`;
const SPACES = new RegExp(SPACE_EDGE, "u");
const SPACES_AND_HYPHENS = new RegExp(`${SPACE_EDGE}|${AFTER_HYPHEN}|${DASH_EDGE}`, "u");

const isBlank = (piece: string[] | undefined): boolean =>
  piece !== undefined && strip(piece.join(""), null, true, false) === "";

/** Breaks one line into several, where Python's textwrap would. */
export function wrap(text: string, width: number, cutsWords: boolean, hyphens: boolean): string[] {
  if (width < 1) fail("the width must be at least 1");
  const words = text.split(hyphens ? SPACES_AND_HYPHENS : SPACES).filter(Boolean);
  // A long word is copied each time that a line is cut from it, so the work grows with its square.
  for (const word of words) checkCount(word.length ** 2 / width / 100);
  const waiting = words.map((word) => Array.from(word)).reverse();
  const lines: string[] = [];
  while (waiting.length > 0) {
    if (lines.length > 0 && waiting.at(-1)?.every((one) => isBlank([one]))) waiting.pop();
    const line: string[][] = [];
    let room = width;
    let next = waiting.at(-1);
    for (; next && next.length <= room; next = waiting.at(-1)) {
      line.push(next);
      room -= next.length;
      waiting.pop();
    }
    if (next && next.length > width) {
      if (cutsWords) line.push(next.splice(0, hyphens ? cutAtHyphen(next, room) : room));
      else if (line.length === 0) line.push(waiting.pop() ?? []);
    }
    if (isBlank(line.at(-1))) line.pop();
    if (line.length > 0) lines.push(line.flat().join(""));
  }
  return lines;
}

/** How much of a long word goes on this line: up to its last hyphen that fits, if it has one. */
function cutAtHyphen(word: string[], room: number): number {
  const hyphen = word.slice(0, room).lastIndexOf("-");
  return hyphen > 0 && word.slice(0, hyphen).some((one) => one !== "-") ? hyphen + 1 : room;
}
