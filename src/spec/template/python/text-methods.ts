import { checkLength } from "../budget.js";
import { fail, unsupported } from "../errors.js";
import { integer } from "./numbers.js";
import { str } from "./print.js";
import { define, table } from "./signature.js";
import * as text from "./text.js";
import { Dict, isList, items, truthy, tuple, type Callable } from "./values.js";

type Method = (self: string, ...values: unknown[]) => unknown;

const method = (signature: string, run: Method): Callable =>
  define(`self ${signature}`, (self, ...values) => run(str(self), ...values));
const isNone = (value: unknown): boolean => value === undefined || value === null;
const textOrNull = (value: unknown): string | null => (isNone(value) ? null : str(value));
const matches = (pattern: RegExp): Callable => method("", (self) => pattern.test(self));
const title = (self: string): string => self.replace(/\p{Cased}+/gu, text.capitalize);

const stripper = (left: boolean, right: boolean): Callable =>
  method("chars?", (self, set) => text.strip(self, textOrNull(set), left, right));

const splitter = (split: typeof text.split): Callable =>
  method("sep? maxsplit?", (self, separator, most) =>
    split(self, textOrNull(separator), integer(most ?? -1)),
  );

const padder = (pad: (self: string, width: number, fill: string) => string): Callable =>
  method("width fillchar?", (self, width, fill = " ") => {
    if (text.length(str(fill)) !== 1) fail("the fill must be one character");
    return pad(self, integer(width), str(fill));
  });

/** A method that looks between `start` and `end`. The part is undefined if they cross. */
function searcher(
  run: (part: string | undefined, wanted: unknown, offset: number) => unknown,
): Callable {
  return method("sub start? end?", (self, wanted, start, end) => {
    const size = text.length(self);
    const place = (index: number): number => (index < 0 ? Math.max(index + size, 0) : index);
    const from = place(integer(start ?? 0));
    const to = Math.min(place(integer(end ?? size)), size);
    return run(from > to ? undefined : text.substring(self, from, to), wanted, from);
  });
}

const finder = (search: "indexOf" | "lastIndexOf", required: boolean): Callable =>
  searcher((part, wanted, offset) => {
    const at = part?.[search](str(wanted)) ?? -1;
    if (at < 0) return required ? fail(`"${str(wanted)}" is not in the text`) : -1n;
    return BigInt(offset + text.length(part?.slice(0, at) ?? ""));
  });

const edgeTest = (test: "startsWith" | "endsWith"): Callable =>
  searcher((part, wanted) =>
    (isList(wanted) ? wanted : [wanted]).some((one) => part?.[test](str(one))),
  );

/** JavaScript cannot tell which of Unicode's other numerals Python takes for digits. */
const digitTest = (doubtful: RegExp): Callable =>
  method("", (self) => {
    if (/^\p{Nd}+$/u.test(self)) return true;
    return doubtful.test(self) && unsupported("testing such numerals");
  });

function expandTabs(self: string, size: number): string {
  let [column, total] = [0, 0];
  return self.replace(/[^]/gu, (one) => {
    const shown = one === "\t" ? text.repeat(" ", size > 0 ? size - (column % size) : 0) : one;
    column = "\r\n".includes(one) ? 0 : column + text.length(shown);
    checkLength((total += shown.length));
    return shown;
  });
}

function translate(self: string, changes: unknown): string {
  if (!(changes instanceof Dict)) return unsupported("translate() without a mapping");
  const parts = Array.from(self, (one) => {
    const code = BigInt(one.codePointAt(0) ?? 0);
    const change = changes.has(code) ? changes.get(code) : one;
    return typeof change === "bigint" ? String.fromCodePoint(Number(change)) : str(change ?? "");
  });
  return text.join(parts, "");
}

function makeTranslation(from: unknown, to: unknown, dropped: unknown): Dict {
  const code = (one: unknown): unknown =>
    typeof one === "string" ? BigInt(one.codePointAt(0) ?? 0) : one;
  if (from instanceof Dict)
    return new Dict(from.entries().map(([key, value]) => [code(key), value]));
  const [olds, news] = [items(from), items(to)];
  if (olds.length !== news.length) fail("the texts for maketrans() differ in length");
  const changes = olds.map((one, at) => [code(one), code(news[at])]);
  return new Dict([...changes, ...items(dropped).map((one) => [code(one), null])]);
}

/** The methods of Python's `str`, except for `format`. Each takes the text first. */
export const TEXT_METHODS = table({
  upper: method("", (self) => self.toUpperCase()),
  lower: method("", (self) => self.toLowerCase()),
  casefold: method("", (self) => {
    if (/(?![\0-\u017f])\p{Cased}/u.test(self)) unsupported("casefold() beyond Latin letters");
    return self.toUpperCase().toLowerCase();
  }),
  swapcase: method("", (self) =>
    self.replace(/(\p{Uppercase}+)|\p{Lowercase}+/gu, (run, upper) =>
      upper ? run.toLowerCase() : run.toUpperCase(),
    ),
  ),
  capitalize: method("", text.capitalize),
  title: method("", title),
  strip: stripper(true, true),
  lstrip: stripper(true, false),
  rstrip: stripper(false, true),
  removeprefix: method("prefix", (self, start) =>
    self.startsWith(str(start)) ? self.slice(str(start).length) : self,
  ),
  removesuffix: method("suffix", (self, end) =>
    self.endsWith(str(end)) ? self.slice(0, self.length - str(end).length) : self,
  ),
  startswith: edgeTest("startsWith"),
  endswith: edgeTest("endsWith"),
  find: finder("indexOf", false),
  rfind: finder("lastIndexOf", false),
  index: finder("indexOf", true),
  rindex: finder("lastIndexOf", true),
  count: searcher((part, wanted) => {
    if (part === undefined) return 0n;
    return BigInt(str(wanted) ? part.split(str(wanted)).length - 1 : text.length(part) + 1);
  }),
  split: splitter(text.split),
  rsplit: splitter(text.rsplit),
  splitlines: method("keepends?", (self, keep) => text.splitLines(self, truthy(keep))),
  partition: method("sep", (self, separator) => {
    const [head, tail] = text.split(self, str(separator), 1);
    return tuple(tail === undefined ? [self, "", ""] : [head, str(separator), tail]);
  }),
  rpartition: method("sep", (self, separator) => {
    const [head, tail] = text.rsplit(self, str(separator), 1);
    return tuple(tail === undefined ? ["", "", self] : [head, str(separator), tail]);
  }),
  join: method("iterable", (self, parts) => text.join(items(parts).map(str), self)),
  replace: method("old new count?", (self, old, replacement, most) =>
    text.replace(self, str(old), str(replacement), integer(most ?? -1)),
  ),
  center: padder(text.center),
  ljust: padder((self, width, fill) => text.pad(self, width, fill, () => 0)),
  rjust: padder((self, width, fill) => text.pad(self, width, fill, (missing) => missing)),
  zfill: method("width", (self, width) => {
    const zeros = text.repeat("0", integer(width) - text.length(self));
    return self.replace(/^[-+]?/, (sign) => sign + zeros);
  }),
  expandtabs: method("tabsize?", (self, size) => expandTabs(self, integer(size ?? 8))),
  translate: method("table", translate),
  maketrans: method("x y? z?", (_, from, to, dropped) => makeTranslation(from, to, dropped)),
  isalnum: matches(/^[\p{L}\p{N}]+$/u),
  isalpha: matches(/^\p{L}+$/u),
  isascii: matches(/^\p{ASCII}*$/u),
  isdecimal: matches(/^\p{Nd}+$/u),
  isdigit: digitTest(/^[\p{Nd}\p{No}]+$/u),
  isnumeric: digitTest(/^[\p{N}\p{Script=Han}]+$/u),
  isidentifier: matches(/^[\p{XID_Start}_]\p{XID_Continue}*$/u),
  isprintable: matches(/^(?: |[^\p{C}\p{Z}])*$/u),
  isspace: matches(new RegExp(`^[${text.SPACE}]+$`)),
  islower: method("", text.isLower),
  isupper: method("", text.isUpper),
  istitle: method("", (self) => /\p{Cased}/u.test(self) && title(self) === self),
});
