import { checkCount, checkLength } from "../budget.js";
import { fail, unsupported } from "../errors.js";
import { DICT_METHODS, LIST_METHODS, MUTATORS, SEQUENCE_METHODS } from "./collection-methods.js";
import { convert, formatValue } from "./format.js";
import { integer } from "./numbers.js";
import { escape, like, str } from "./print.js";
import type { Table } from "./signature.js";
import { TEXT_METHODS } from "./text-methods.js";
import { characters } from "./text.js";
import {
  Dict,
  Instance,
  isIndexed,
  isList,
  isNumber,
  kindOf,
  Markup,
  ofKind,
  plain,
  typeName,
  type Callable,
  type Keywords,
  type List,
} from "./values.js";

/** A method with its value, so that the caller can charge for both. */
export type Bound = Callable & { self?: unknown; method?: string; mutates?: boolean };

const NUMBER_ATTRIBUTES =
  /^(real|imag|numerator|denominator|conjugate|bit_length|bit_count|is_integer|as_integer_ratio|hex|fromhex|to_bytes|from_bytes)$/;
const FIELD = /\{\{|\}\}|\{([^{}!:]*)(?:!([rsa]))?(?::((?:[^{}]|\{[^{}]*\})*))?\}/g;

/** `value[key]` and `value.key`. No property of a JavaScript object is ever looked up. */
export function item(value: unknown, given: unknown): unknown {
  const key = plain(given);
  if (value instanceof Dict && !(key instanceof Dict) && kindOf(key) !== "list" && value.has(key))
    return value.get(key);
  if (typeof key === "string") return attribute(value, key);
  if (typeof key !== "bigint" && typeof key !== "boolean") return undefined;
  if (isList(value)) return isIndexed(value) ? value.at(Number(key)) : undefined;
  if (typeof plain(value) !== "string") return undefined;
  return like(value, characters(str(value)).at(Number(key)));
}

/** A method or attribute, but never an item of a mapping. */
export function attribute(value: unknown, name: string): unknown {
  if (value instanceof Instance && !name.startsWith("__")) return value.attribute(name);
  if (isList(value) && value.fields?.has(name)) return value.fields.get(name);
  const method = methodsOf(value)?.get(name);
  if (method) return bind(method, value, name);
  const isText = typeof plain(value) === "string";
  if (isText && name === "format") return bind(formatMethod, value, name);
  if (isText && name === "format_map") return bind(formatMapMethod, value, name);
  const lacking = isText ? name === "encode" : isNumber(value) && NUMBER_ATTRIBUTES.test(name);
  if (lacking || /^__\w+__$/.test(name)) unsupported(`the attribute "${name}"`);
  return undefined;
}

function methodsOf(value: unknown): Table | undefined {
  if (typeof plain(value) === "string") return TEXT_METHODS;
  if (isList(value)) return value.kind ? SEQUENCE_METHODS : LIST_METHODS;
  return value instanceof Dict ? DICT_METHODS : undefined;
}

function bind(method: Callable, self: unknown, name: string): Bound {
  const bound: Callable = (values, keywords) => {
    // Versions of Jinja2's MarkupSafe differ in which arguments they escape.
    const escapes = (value: unknown): boolean =>
      isList(value) ? value.some(escapes) : escape(value).text !== str(value);
    if (self instanceof Markup && escapes([...values, ...keywords.values()]))
      unsupported(`passing & < > ' or " to a method of escaped text`);
    return like(self, method([self, ...values], keywords));
  };
  return Object.assign(bound, { self, method: name, mutates: MUTATORS.has(name) });
}

function formatMapMethod([self, mapping]: unknown[]): string {
  if (!(mapping instanceof Dict)) fail("format_map() takes a mapping");
  return formatMethod([self], new Map(mapping.entries().map(([key, value]) => [str(key), value])));
}

function formatMethod([self, ...values]: unknown[], keywords: Keywords): string {
  let [next, total] = [0, 0];
  const find = (path: string): unknown => {
    const [name = "", ...steps] = path.replaceAll("]", "").split(/[.[]/);
    let value = /\D/.test(name) ? keywords.get(name) : values[name ? Number(name) : next++];
    for (const step of steps) value = item(value, /^\d+$/.test(step) ? BigInt(step) : step);
    return value === undefined ? fail(`the format has no value for "{${path}}"`) : value;
  };
  const fill = (pattern: string): string =>
    pattern.replace(FIELD, (whole, path?: string, conversion?: string, specification?: string) => {
      if (path === undefined) return whole.charAt(0);
      const value = conversion ? convert(find(path), conversion) : find(path);
      const field = formatValue(value, fill(specification ?? ""));
      checkLength((total += field.length));
      return field;
    });
  return fill(str(self));
}

/** Python's `range()`. */
export function range(start: bigint, stop: bigint, step: bigint): List {
  if (step === 0n) fail("a range's step cannot be 0");
  const length = Math.max(Number((stop - start + step - (step > 0n ? 1n : -1n)) / step), 0);
  checkCount(length);
  const values = Array.from({ length }, (_, at) => start + BigInt(at) * step);
  const fields = new Map(Object.entries({ start, stop, step }));
  return Object.assign(ofKind("range", values), { fields });
}

/** `value[start:stop:stride]`. */
export function slice(value: unknown, start: unknown, stop: unknown, stride: unknown): unknown {
  const isText = typeof plain(value) === "string";
  if (value === undefined) return undefined;
  if (!isText && !isList(value)) unsupported(`slicing ${typeName(value)}`);
  const all = isList(value) ? value : characters(str(value));
  const step = integer(stride ?? 1) || fail("a slice's step cannot be 0");
  const [lowest, highest] = step > 0 ? [0, all.length] : [-1, all.length - 1];
  const bound = (given: unknown, otherwise: number): number => {
    if (given === null) return otherwise;
    const index = integer(given);
    return Math.min(Math.max(index < 0 ? index + all.length : index, lowest), highest);
  };
  const first = bound(start, step > 0 ? lowest : highest);
  const end = bound(stop, step > 0 ? highest : lowest);
  if (isList(value) && value.kind === "range") {
    const [origin = 0n, , unit = 1n] = (value.fields?.values() ?? []) as Iterable<bigint>;
    return range(origin + BigInt(first) * unit, origin + BigInt(end) * unit, unit * BigInt(step));
  }
  const part: unknown[] = [];
  for (let at = first; step > 0 ? at < end : at > end; at += step) part.push(all[at]);
  if (isText) return like(value, part.map(str).join(""));
  return kindOf(value) === "tuple" ? ofKind("tuple", part) : part;
}
