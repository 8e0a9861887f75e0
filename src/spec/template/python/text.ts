import { checkLength } from "../budget.js";
import { fail, unsupported } from "../errors.js";

/** What Python takes for white space, as the inside of a character class. */
export const SPACE = String.raw`\t-\r\x1c-\x20\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000`;
const ONE_SPACE = new RegExp(`[${SPACE}]`);
const WORD = new RegExp(`[^${SPACE}]+`, "g");
// eslint-disable-next-line no-control-regex -- Python ends lines at these characters too.
const LINE_END = /(\r\n|[\n-\r\x1c-\x1e\x85\u2028\u2029])/;

/** Python counts characters, where JavaScript counts UTF-16 units. */
export function characters(text: string): string | string[] {
  return /[\ud800-\udfff]/.test(text) ? Array.from(text) : text;
}

export function length(text: string): number {
  return characters(text).length;
}

export function substring(text: string, start: number, end?: number): string {
  const part = characters(text).slice(start, end);
  return typeof part === "string" ? part : part.join("");
}

export function repeat(text: string, times: number): string {
  checkLength(text.length * times);
  return text.repeat(Math.max(times, 0));
}

export function join(parts: readonly string[], glue: string): string {
  checkLength(parts.reduce((sum, part) => sum + part.length + glue.length, 0));
  return parts.join(glue);
}

/** Removes these characters, or white space, from the ends of a text. */
export function strip(text: string, set: string | null, left: boolean, right: boolean): string {
  if (!left && !right) return text;
  const unwanted = set === null ? undefined : new Set(set);
  const all = characters(text);
  const goes = (one = ""): boolean => (unwanted ? unwanted.has(one) : ONE_SPACE.test(one));
  let [start, end] = [0, all.length];
  while (left && start < end && goes(all[start])) start++;
  while (right && start < end && goes(all[end - 1])) end--;
  return substring(text, start, end);
}

/** Splits at a separator, or at white space, at most `most` times unless that is negative. */
export function split(text: string, separator: string | null, most: number): string[] {
  if (separator === "") fail("the separator is empty");
  if (separator === null) {
    const words = [...text.matchAll(WORD)];
    const firstUnsplit = words[most];
    if (!firstUnsplit) return words.map(([word]) => word);
    return [...words.slice(0, most).map(([word]) => word), text.slice(firstUnsplit.index)];
  }
  const parts = text.split(separator);
  if (most < 0 || most >= parts.length) return parts;
  return [...parts.slice(0, most), parts.slice(most).join(separator)];
}

export function reverse(text: string): string {
  return Array.from(text).reverse().join("");
}

/** As `split`, but from the right. */
export function rsplit(text: string, separator: string | null, most: number): string[] {
  const parts = split(reverse(text), separator && reverse(separator), most);
  return parts.map(reverse).reverse();
}

export function splitLines(text: string, keepEnds = false): string[] {
  const parts = text.split(LINE_END);
  if (parts.at(-1) === "") parts.pop();
  return parts.flatMap((line, at) =>
    at % 2 ? [] : line + (keepEnds ? (parts[at + 1] ?? "") : ""),
  );
}

export function replace(text: string, old: string, replacement: string, most: number): string {
  if (old) return join(split(text, old, most), replacement);
  const parts = ["", ...Array.from(text), ""];
  const cut = most < 0 ? parts.length : most + 1;
  return join(parts.slice(0, cut), replacement) + parts.slice(cut).join("");
}

/** Pads to a width. `share` says how many of the missing characters go on the left. */
export function pad(
  text: string,
  width: number,
  fill: string,
  share: (missing: number) => number,
): string {
  const missing = Math.max(width - length(text), 0);
  const left = share(missing);
  return repeat(fill, left) + text + repeat(fill, missing - left);
}

export function center(text: string, width: number, fill: string): string {
  // Python puts an odd character on the left only if the width is odd too.
  return pad(text, width, fill, (missing) => Math.floor(missing / 2) + (missing & width & 1));
}

export function capitalize(text: string): string {
  const [first = ""] = text;
  const upper = first.toUpperCase();
  if (first === "ß") return `Ss${text.slice(1).toLowerCase()}`;
  // JavaScript knows no title case, which differs from upper case for ligatures and Georgian.
  if (length(upper) > 1 || /[\u01c4-\u01cc\u01f1-\u01f3\u10d0-\u10ff]/.test(first))
    unsupported(`the title case of "${first}"`);
  return upper + text.toLowerCase().slice(first.toLowerCase().length);
}

export function isLower(text: string): boolean {
  return /\p{Lowercase}/u.test(text) && !/[\p{Uppercase}\p{Lt}]/u.test(text);
}

export function isUpper(text: string): boolean {
  return /\p{Uppercase}/u.test(text) && !/[\p{Lowercase}\p{Lt}]/u.test(text);
}
