import { unsupported } from "../errors.js";
import { compare, equal } from "../python/compare.js";
import { arithmetic, looseNumber } from "../python/numbers.js";
import { str } from "../python/print.js";
import { define, table, type Table } from "../python/signature.js";
import { isLower, isUpper } from "../python/text.js";
import {
  Dict,
  Instance,
  isIndexed,
  isList,
  isNumber,
  isUndefined,
  kindOf,
  Markup,
  isText,
  truthy,
  typeName,
  type Callable,
} from "../python/values.js";

const is = (test: (value: unknown) => boolean): Callable => define("value", test);
const remainder = (value: unknown, divisor: unknown): number =>
  Number(arithmetic(looseNumber(value), "%", looseNumber(divisor)));
const hasItems = (value: unknown): boolean =>
  isText(value) || value instanceof Dict || isUndefined(value);

function comparison(operator: string, ...names: string[]): Record<string, Callable> {
  const orders = /[<>]/.test(operator);
  const test = define("value other", (value, other) =>
    orders && (isNumber(value) || isNumber(other))
      ? compare(looseNumber(value), operator, looseNumber(other))
      : compare(value, operator, other),
  );
  return Object.fromEntries([operator, ...names].map((name) => [name, test]));
}

function sameAs(value: unknown, other: unknown): boolean {
  const isSmall = typeof value === "bigint" && value >= -5n && value <= 256n;
  const isCopied =
    ["string", "number", "bigint"].includes(typeof value) || kindOf(value) === "tuple";
  // Whether Python keeps one copy of two equal values depends on how they were made.
  if (isCopied && !isSmall && typeof value === typeof other && equal(value, other))
    unsupported(`"sameas" on ${typeName(value)}, in place of "==",`);
  return value === other && !isUndefined(value);
}

/** Jinja2's tests, and Nunjucks's `null`, `truthy` and `falsy`. */
export function createTests(filters: Table): Table {
  const tests: Table = table({
    defined: is((value) => !isUndefined(value)),
    undefined: is(isUndefined),
    none: is((value) => value === null),
    None: is((value) => value === null),
    null: is((value) => value === null),
    true: is((value) => value === true),
    false: is((value) => value === false),
    truthy: is(truthy),
    falsy: is((value) => !truthy(value)),
    boolean: is((value) => typeof value === "boolean"),
    integer: is((value) => typeof value === "bigint"),
    float: is((value) => typeof value === "number"),
    number: is(isNumber),
    string: is(isText),
    escaped: is((value) => value instanceof Markup),
    mapping: is((value) => value instanceof Dict),
    sequence: is((value) => hasItems(value) || isIndexed(value)),
    iterable: is(
      (value) =>
        hasItems(value) || isList(value) || (value instanceof Instance && value.type === "loop"),
    ),
    callable: is((value) =>
      value instanceof Instance
        ? Boolean(value.call)
        : typeof value === "function" || isUndefined(value),
    ),
    lower: is((value) => isLower(str(value))),
    upper: is((value) => isUpper(str(value))),
    odd: is((value) => remainder(value, 2n) === 1),
    even: is((value) => remainder(value, 2n) === 0),
    divisibleby: define("value num", (value, divisor) => remainder(value, divisor) === 0),
    in: define("value seq", (value, container) => compare(value, "in", container)),
    sameas: define("value other", sameAs),
    filter: is((name) => isText(name) && filters.has(str(name))),
    test: is((name) => isText(name) && tests.has(str(name))),
    ...comparison("==", "eq", "equalto"),
    ...comparison("!=", "ne"),
    ...comparison("<", "lt", "lessthan"),
    ...comparison("<=", "le"),
    ...comparison(">", "gt", "greaterthan"),
    ...comparison(">=", "ge"),
  });
  return tests;
}
