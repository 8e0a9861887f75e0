import { LIMITS } from "../../limits.js";
import { fail } from "../errors.js";
import { SPACE, strip } from "../python/text.js";

export interface Token {
  /** A mark is an operator, a bracket, or the start or end of a tag. */
  readonly kind: "text" | "name" | "number" | "string" | "mark" | "end";
  /** As it was written. For plain text, it is the place in `texts`. */
  readonly value: string;
  readonly line: number;
}

export interface Scanned {
  readonly tokens: Token[];
  readonly texts: string[];
  /** Templates that differ only in plain text have the same shape, and are compiled once. */
  readonly shape: string;
  /** How much there is to compile. */
  readonly words: number;
}

const OPENING = /\$\{#(?=[\w@*#?!}])|\{%([-+]?)\s*(raw|verbatim)\s*(-?)%\}|(\{[{%#])([-+]?)/g;
const DIGITS = String.raw`\d+(?:_\d+)*`;
const FLOAT = String.raw`(?<!\.)${DIGITS}(?:(?:\.${DIGITS})?[eE][-+]?${DIGITS}|\.${DIGITS})`;
const INTEGER = String.raw`0[xX](?:_?[\da-fA-F])+|0[oO](?:_?[0-7])+|0[bB](?:_?[01])+|${DIGITS}`;
const WORD = new RegExp(
  String.raw`(${FLOAT}|${INTEGER})|([\p{ID_Start}_]\p{ID_Continue}*)|[=!]==?|[<>]=|\*\*|//|[^]`,
  "uy",
);
const GAP = new RegExp(`[${SPACE}]*`, "y");
const ENDS = { "{{": /-?\}\}/y, "{%": /[-+]?%\}/y };

/** Splits a template as Jinja2 does. Comments, raw blocks and white space control end here. */
export function scan(template: string): Scanned {
  const tokens: Token[] = [];
  const texts: string[] = [];
  let [at, line, words, shape] = [0, 0, 0, ""];
  let nextNewline = template.indexOf("\n");

  function match(pattern: RegExp, from = at): RegExpExecArray | null {
    pattern.lastIndex = from;
    return pattern.exec(template);
  }

  function advance(to: number): void {
    for (; nextNewline >= 0 && nextNewline < to; line++)
      nextNewline = template.indexOf("\n", nextNewline + 1);
    at = to;
  }

  const skipSpace = (): void => advance(at + (match(GAP)?.[0].length ?? 0));

  function add(kind: Token["kind"], value: string): void {
    tokens.push({ kind, value, line });
    shape += `${line} ${kind} ${value}\n`;
  }

  /** Takes the text up to a tag, and moves past what was matched of that tag. */
  function textUntil(end: number, trim: boolean, skipped = ""): void {
    const text = strip(template.slice(at, end), null, false, trim);
    if (text) add("text", String(texts.push(text) - 1));
    advance(end + skipped.length);
  }

  function quoted(quote: string): string {
    for (let end = at + 1; end < template.length; end += template[end] === "\\" ? 2 : 1)
      if (template[end] === quote) return template.slice(at, end + 1);
    return fail("a quote is never closed", line);
  }

  /** Reads the inside of a tag, and returns the mark that closes it. */
  function tag(opening: "{{" | "{%"): string {
    const firstLine = line;
    add("mark", opening);
    for (let braces = 0; ; words++) {
      skipSpace();
      const closing = braces > 0 ? undefined : match(ENDS[opening])?.[0];
      if (closing) {
        add("mark", closing.slice(-2));
        return closing;
      }
      const [first, number, name] = match(WORD) ?? fail(`"${opening}" is never closed`, firstLine);
      const isString = first === '"' || first === "'";
      const word = isString ? quoted(first) : first;
      if (word === "{") braces++;
      if (word === "}") braces--;
      // The caller refuses a template with more words, so they need not be kept.
      if (words <= LIMITS.templateTokens)
        add(isString ? "string" : number ? "number" : name ? "name" : "mark", word);
      advance(at + word.length);
    }
  }

  for (let open = match(OPENING); open;) {
    const [whole, rawSign, raw, rawTrim, mark, sign] = open;
    if (whole === "${#") {
      open = match(OPENING, open.index + whole.length);
      continue;
    }
    textUntil(open.index, (rawSign ?? sign) === "-", whole);
    let trimsAfter: boolean;
    if (raw) {
      const end = new RegExp(String.raw`\{%([-+]?)\s*end${raw}\s*([-+]?)%\}`, "g");
      const close = match(end) ?? fail(`"{% ${raw} %}" is never closed`, line);
      if (rawTrim) skipSpace();
      textUntil(close.index, close[1] === "-", close[0]);
      trimsAfter = close[2] === "-";
    } else if (mark === "{{" || mark === "{%") {
      const closing = tag(mark);
      advance(at + closing.length);
      trimsAfter = closing.startsWith("-");
    } else {
      const close = match(/-?#\}/g) ?? fail('the comment "{#" is never closed', line);
      advance(close.index + close[0].length);
      trimsAfter = close[0].startsWith("-");
    }
    if (trimsAfter) skipSpace();
    words++;
    open = match(OPENING);
  }
  textUntil(template.length, false);
  return { tokens, texts, shape, words };
}
