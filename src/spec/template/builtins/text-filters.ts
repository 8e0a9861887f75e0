import { fail, unsupported } from "../errors.js";
import { percent } from "../python/format.js";
import { integer } from "../python/numbers.js";
import { escape, like, str } from "../python/print.js";
import { define } from "../python/signature.js";
import * as text from "../python/text.js";
import {
  Dict,
  Markup,
  plain,
  truthy,
  tuple,
  typeName,
  items,
  type Callable,
} from "../python/values.js";
import { wrap } from "./wrap.js";

const TITLE_WORD = new RegExp(`([^-${text.SPACE}({[<])([^-${text.SPACE}({[<]*)`, "gu");

/** A filter that takes any value as text, and keeps Markup so. */
const onText = (signature: string, run: (self: string, ...values: unknown[]) => string): Callable =>
  define(signature, (value, ...values) => like(value, run(str(value), ...values)));

function indent(self: string, width: unknown = 4n, first?: unknown, blank?: unknown): string {
  const margin = typeof plain(width) === "string" ? str(width) : text.repeat(" ", integer(width));
  const lines = text.splitLines(`${self}\n`).map((line, at) => {
    const indented = at === 0 ? truthy(first) : line !== "" || truthy(blank);
    return indented ? margin + line : line;
  });
  return text.join(lines, "\n");
}

function truncate(
  value: unknown,
  most: unknown = 255n,
  cutsWords?: unknown,
  end: unknown = "...",
  leeway?: unknown,
): unknown {
  const room = Math.max(integer(most) - text.length(str(end)), 0);
  if (items(value).length <= integer(most) + integer(leeway ?? 5)) return value;
  if (typeof plain(value) !== "string") unsupported(`truncating ${typeName(value)}`);
  const cut = text.substring(str(value), 0, room);
  const kept = truthy(cutsWords) ? cut : (text.rsplit(cut, " ", 1)[0] ?? "");
  if (value instanceof Markup) return new Markup(kept + escape(end).text);
  return end instanceof Markup ? new Markup(escape(kept).text + end.text) : kept + str(end);
}

export const TEXT_FILTERS: Record<string, Callable> = {
  string: onText("value", (self) => self),
  upper: onText("s", (self) => self.toUpperCase()),
  lower: onText("s", (self) => self.toLowerCase()),
  capitalize: onText("s", text.capitalize),
  title: define("s", (value) =>
    str(value).replace(
      TITLE_WORD,
      (_, first: string, rest: string) => first.toUpperCase() + rest.toLowerCase(),
    ),
  ),
  trim: onText("value chars?", (self, set = null) =>
    text.strip(self, set === null ? null : str(set), true, true),
  ),
  center: onText("value width?", (self, width = 80n) => text.center(self, integer(width), " ")),
  indent: onText("s width? first? blank?", indent),
  truncate: define("s length? killwords? end? leeway?", truncate),
  replace: define("s old new count?", (value, old, replacement, most) =>
    text.replace(str(value), str(old), str(replacement), integer(most ?? -1)),
  ),
  format([pattern, ...values], keywords) {
    if (values.length > 0 && keywords.size > 0) fail("format takes values or keywords, not both");
    const given = keywords.size > 0 ? new Dict(keywords) : tuple(values);
    return percent(pattern instanceof Markup ? pattern : str(pattern), given);
  },
  wordcount: define("s", (value) => BigInt(str(value).match(/[\p{L}\p{N}_]+/gu)?.length ?? 0)),
  wordwrap: define(
    "s width? break_long_words? wrapstring? break_on_hyphens?",
    (value, width = 79n, cutsWords = true, glue, hyphens = true) => {
      const paragraphs = text
        .splitLines(str(value))
        .map((line) => wrap(line, integer(width), truthy(cutsWords), truthy(hyphens)));
      const lines = paragraphs.flatMap((wrapped) => (wrapped.length > 0 ? wrapped : ""));
      return text.join(lines, str(glue ?? "\n"));
    },
  ),
};
