import { fail, unsupported } from "../errors.js";
import { number } from "./numbers.js";
import { str } from "./print.js";
import { Dict, isList, isNumber, isUndefined, items, kindOf, plain, typeName } from "./values.js";

const SETS = ["dict_keys", "dict_items"];

/** Applies a comparison operator, or `in`. */
export function compare(left: unknown, operator: string, right: unknown): boolean {
  if (operator === "in") return contains(right, left);
  if (operator === "not in") return !contains(right, left);
  if (operator.startsWith("==")) return equal(left, right);
  if (operator.startsWith("!=")) return !equal(left, right);
  const sign = order(left, right);
  if (sign === 0) return operator.endsWith("=");
  return operator.startsWith("<") ? sign < 0 : sign > 0;
}

export function equal(left: unknown, right: unknown): boolean {
  if (isNumber(left) && isNumber(right)) return order(left, right) === 0;
  if (isUndefined(left)) return isUndefined(right);
  if (plain(left) === plain(right)) return true;
  if (left instanceof Dict && right instanceof Dict) {
    const shared = ([key, value]: unknown[]): boolean =>
      right.has(key) && equal(value, right.get(key));
    return left.size === right.size && left.entries().every(shared);
  }
  if (!isList(left) || !isList(right)) return false;
  if (isSet(left) && isSet(right)) {
    if (left.kind !== right.kind) unsupported("comparing keys() with items()");
    const asDict = (view: unknown[]): Dict =>
      new Dict(view.map((one) => (left.kind === "dict_keys" ? [one, null] : items(one))));
    return equal(asDict(left), asDict(right));
  }
  if (left.kind !== right.kind || left.kind === "iterator" || left.kind === "dict_values")
    return false;
  return left.length === right.length && left.every((part, at) => equal(part, right[at]));
}

function isSet(value: unknown): boolean {
  return SETS.includes(kindOf(value) ?? "");
}

/** Negative if the left comes first, 0 if they are equal, and NaN if either is NaN. */
export function order(left: unknown, right: unknown): number {
  const [a, b] = [plain(left), plain(right)];
  if (typeof a === "string" && typeof b === "string") return textOrder(a, b);
  if (isNumber(a) || isNumber(b)) {
    const [x, y] = [number(a), number(b)];
    return x < y ? -1 : x > y ? 1 : x >= y ? 0 : NaN;
  }
  if (isSet(a) && isSet(b)) unsupported("ordering keys() or items()");
  if (!isList(a) || !isList(b) || a.kind !== b.kind)
    return fail(`${typeName(a)} and ${typeName(b)} have no order`);
  const at = a.findIndex((part, index) => index < b.length && !equal(part, b[index]));
  return at < 0 ? a.length - b.length : order(a[at], b[at]);
}

function textOrder(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}

function contains(container: unknown, value: unknown): boolean {
  if (typeof plain(container) === "string") return str(container).includes(str(value));
  if (container instanceof Dict) return container.has(value);
  return items(container).some((part) => equal(part, value));
}

/** Python's `sorted()`, which keeps equal items in their order even when it reverses. */
export function sorted<T>(values: readonly T[], key: (value: T) => unknown, reverse = false): T[] {
  const keyed = values.map((value) => ({ value, key: key(value) }));
  if (keyed.some((one) => [one.key].flat().some(Number.isNaN))) unsupported("sorting nan");
  keyed.sort((a, b) => (reverse ? order(b.key, a.key) : order(a.key, b.key)));
  return keyed.map(({ value }) => value);
}
