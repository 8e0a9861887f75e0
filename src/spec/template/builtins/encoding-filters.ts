import { checkLength } from "../budget.js";
import { fail, unsupported } from "../errors.js";
import { makeDict } from "../python/collection-methods.js";
import { sorted } from "../python/compare.js";
import { integer } from "../python/numbers.js";
import { escape, like, repr, str } from "../python/print.js";
import { define } from "../python/signature.js";
import * as text from "../python/text.js";
import {
  Dict,
  isList,
  isNumber,
  isUndefined,
  items,
  Markup,
  ofKind,
  plain,
  truthy,
  typeName,
  type Callable,
} from "../python/values.js";

const ENTITIES = new Map(
  Object.entries({ amp: "&", lt: "<", gt: ">", quot: '"', apos: "'", nbsp: "\xa0" }),
);

const byKey = (dict: Dict): unknown[][] => sorted(dict.entries(), ([key]) => key);
const hex = (one: string, digits: number): string =>
  one.charCodeAt(0).toString(16).padStart(digits, "0");

/** JSON as Jinja2 writes it: keys sorted, and only ASCII that is safe in HTML. */
function json(given: unknown, indent: string | undefined, margin = "\n"): string {
  const value = plain(given);
  if (typeof value === "string")
    return JSON.stringify(value).replace(/[<>&'\x7f-\uffff]/g, (one) => `\\u${hex(one, 4)}`);
  if (typeof value === "number" && !Number.isFinite(value)) return String(value);
  if (value === null) return "null";
  if (isNumber(value)) return repr(value).toLowerCase();
  const inner = margin + (indent ?? "");
  checkLength(inner.length);
  const enclose = (open: string, parts: string[], close: string): string =>
    indent === undefined || parts.length === 0
      ? open + text.join(parts, ", ") + close
      : open + inner + text.join(parts, `,${inner}`) + margin + close;
  if (isList(value))
    return enclose(
      "[",
      value.map((part) => json(part, indent, inner)),
      "]",
    );
  if (!(value instanceof Dict)) return fail(`${typeName(value)} has no form in JSON`);
  const pairs = byKey(value).map(([key, part]) => {
    const name = typeof plain(key) === "string" ? key : json(key, undefined);
    return `${json(name, undefined)}: ${json(part, indent, inner)}`;
  });
  return enclose("{", pairs, "}");
}

/** A value as JavaScript has it, for Nunjucks's `dump`. */
function native(value: unknown): unknown {
  if (typeof value === "bigint") return Number(value);
  if (isList(value)) return value.map(native);
  if (!(value instanceof Dict)) return isNumber(value) || value === null ? value : str(value);
  return Object.fromEntries(value.entries().map(([key, part]) => [str(key), native(part)]));
}

function withSortedKeys(value: unknown): unknown {
  if (value instanceof Dict)
    return new Dict(byKey(value).map(([key, part]) => [key, withSortedKeys(part)]));
  const nests = isList(value) && (!value.kind || value.kind === "tuple");
  return nests ? ofKind(value.kind, value.map(withSortedKeys)) : value;
}

function quoteUrl(value: unknown): string {
  return encodeURIComponent(str(value)).replace(
    /[!'()*]/g,
    (one) => `%${hex(one, 2).toUpperCase()}`,
  );
}

function urlEncode(value: unknown): string {
  if (!isList(value) && !(value instanceof Dict)) return quoteUrl(value).replaceAll("%2F", "/");
  const pairs = value instanceof Dict ? value.entries() : items(value).map(items);
  if (pairs.some((pair) => pair.length !== 2)) fail("urlencode takes text, a mapping or pairs");
  const query = pairs.map((pair) => pair.map(quoteUrl).join("=")).join("&");
  return query.replaceAll("%20", "+");
}

function stripTags(value: unknown, keepsLines: unknown): string {
  // An unclosed tag matches to the end and is put back, so that the search stays linear.
  const uncommented = str(value).replace(/<!--[^]*?(-->|$)/g, (all, end) => (end ? "" : all));
  const bare = uncommented.replace(/<[^>]*(>|$)/g, (all, end) => (end ? "" : all));
  const squeeze = (part: string): string => text.split(part, null, -1).join(" ");
  if (truthy(keepsLines))
    return bare
      .trim()
      .split("\n")
      .map(squeeze)
      .join("\n")
      .replace(/\n{3,}/g, "\n\n");
  return squeeze(bare).replace(/&(#\d+|#x[\da-f]+|[a-z][a-z\d]+);?/gi, (whole, name: string) => {
    const code = name.startsWith("#") ? Number(`0${name.slice(1)}`) : 0;
    if (code >= 32 && code < 127) return String.fromCharCode(code);
    const known = whole.endsWith(";") ? ENTITIES.get(name) : undefined;
    return known ?? unsupported(`the entity "${whole}" in striptags`);
  });
}

function xmlAttributes(mapping: unknown, spaced: unknown = true): string {
  const present = makeDict([mapping], new Map())
    .entries()
    .filter(([, value]) => value !== null && !isUndefined(value));
  const pairs = present.map(([key, value]) => {
    if (/[\s/>=]/.test(str(key))) fail(`${repr(key)} cannot name an attribute`);
    return `${escape(key).text}="${escape(value).text}"`;
  });
  return (truthy(spaced) && pairs.length > 0 ? " " : "") + pairs.join(" ");
}

/** The filters that write a value in another language. `dump` and `nl2br` are Nunjucks's. */
export const ENCODING_FILTERS: Record<string, Callable> = {
  escape: define("s", escape),
  e: define("s", escape),
  forceescape: define("value", (value) => escape(str(value))),
  safe: define("value", (value) => new Markup(str(value))),
  striptags: define("value preserve_linebreaks?", stripTags),
  xmlattr: define("d autospace?", xmlAttributes),
  urlencode: define("value", urlEncode),
  urlize: ([value]) =>
    /\S[.@:][^\s.]/.test(str(value)) ? unsupported("urlize") : escape(value).text,
  nl2br: define("value", (value) => like(value, str(value ?? "").replace(/\r?\n/g, "<br />\n"))),
  tojson: define("value indent?", (value, indent = null) => {
    const unit = isNumber(indent) ? text.repeat(" ", integer(indent)) : str(indent);
    return new Markup(json(value, indent === null ? undefined : unit));
  }),
  dump: define("value spaces?", (value, spaces) =>
    JSON.stringify(native(value), null, isNumber(spaces) ? integer(spaces) : str(spaces ?? "")),
  ),
  pprint: define("value", (value) => {
    const line = repr(withSortedKeys(value));
    return text.length(line) > 80 ? unsupported("pprint of more than 80 characters") : line;
  }),
};
