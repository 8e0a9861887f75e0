import { unsupported } from "../errors.js";
import { escapeCharacter } from "../python/print.js";

const ESCAPES = new Map(
  Object.entries({ a: "\x07", b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v", "\n": "" }),
);
const ESCAPE = /\\([0-7]{1,3}|x[\da-fA-F]{2}|u[\da-fA-F]{4}|U[\da-fA-F]{8}|[^])/gu;

/** The value of a quoted string. As in Python, a backslash that starts no escape stays. */
export function unquote(written: string, line: number): string {
  return written.slice(1, -1).replace(ESCAPE, (whole, escape: string) => {
    if (/^[0-7]/.test(escape)) return String.fromCodePoint(parseInt(escape, 8));
    if (/^[xuU]./.test(escape)) return String.fromCodePoint(parseInt(escape.slice(1), 16));
    if (escape === "N" && written.includes("\\N{")) unsupported("\\N{...} in a string", line);
    if ("\\'\"".includes(escape)) return escape;
    // Jinja2 spells such a character as an escape first, whose backslash pairs with this one.
    if (escape > "\x7f") return escapeCharacter(escape);
    return ESCAPES.get(escape) ?? whole;
  });
}
