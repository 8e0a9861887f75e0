import { checkCount } from "../budget.js";
import { fail, unsupported } from "../errors.js";
import { equal, order, sorted } from "../python/compare.js";
import { attribute, item } from "../python/lookup.js";
import { integer } from "../python/numbers.js";
import type { Operate } from "../python/operators.js";
import { like, repr, str } from "../python/print.js";
import { define } from "../python/signature.js";
import * as text from "../python/text.js";
import {
  Dict,
  hash,
  isList,
  isUndefined,
  items,
  ofKind,
  isText,
  truthy,
  tuple,
  typeName,
  type Callable,
  type Keywords,
  type List,
} from "../python/values.js";

/** How filters use other filters, tests and operators, so that each use counts against the limits. */
export interface Services {
  readonly apply: (
    kind: "filter" | "test",
    name: string,
    values: unknown[],
    keywords: Keywords,
  ) => unknown;
  readonly operate: Operate;
  readonly spendWork: (count: number) => void;
}

type Getter = (value: unknown) => unknown;

const iterator = (values: unknown[]): List => ofKind("iterator", values);

/** The items, without using up an iterator. Only Nunjucks lets these filters take one. */
const peek = (value: unknown): unknown[] => (isList(value) ? value : items(value));

function ignoringCase(get: Getter, caseSensitive: unknown): Getter {
  return (value) => {
    const key = get(value);
    return isText(key) && !truthy(caseSensitive) ? str(key).toLowerCase() : key;
  };
}

function entriesOf(value: unknown): List[] {
  return value instanceof Dict ? value.entries() : fail(`${typeName(value)} is not a mapping`);
}

function batch(value: unknown, count: unknown, fill: unknown = null): List {
  const size = integer(count);
  if (size < 1) unsupported("a batch of less than 1");
  if (fill !== null) checkCount(size);
  const all = items(value);
  const batches: unknown[][] = [];
  for (let at = 0; at < all.length; at += size) batches.push(all.slice(at, at + size));
  const last = batches.at(-1);
  while (last && fill !== null && last.length < size) last.push(fill);
  return iterator(batches);
}

function columns(value: unknown, count: unknown, fill: unknown = null): List {
  const length = integer(count) || fail("division by zero");
  checkCount(length);
  const all = items(value);
  const longer = all.length % length;
  const start = (at: number): number => at * Math.floor(all.length / length) + Math.min(at, longer);
  const slices = Array.from({ length }, (_, at) => {
    const part = all.slice(start(at), start(at + 1));
    return fill !== null && at >= longer ? [...part, fill] : part;
  });
  return iterator(slices);
}

export function createListFilters({
  apply,
  operate,
  spendWork,
}: Services): Record<string, Callable> {
  /** Follows a path such as `disk.parts.0`. */
  function getter(path: unknown = null, otherwise: unknown = null): Getter {
    if (path === null) return (value) => value;
    const steps = isText(path)
      ? str(path)
          .split(".")
          .map((step) => (/^\d+$/.test(step) ? BigInt(step) : step))
      : [path];
    return (value) => {
      spendWork(steps.length - 1);
      return steps.reduce((owner, step) => {
        const found = item(owner, step);
        return otherwise !== null && isUndefined(found) ? otherwise : found;
      }, value);
    };
  }

  const extreme = (sign: number): Callable =>
    define("value case_sensitive? attribute?", (value, caseSensitive, path) => {
      const key = ignoringCase(getter(path), caseSensitive);
      const [first, ...rest] = items(value);
      return rest.reduce(
        (best, next) => (order(key(next), key(best)) * sign > 0 ? next : best),
        first,
      );
    });

  const selector =
    (wanted: boolean, byAttribute: boolean): Callable =>
    ([value, ...values], keywords) => {
      const get = getter(byAttribute ? values.shift() : null);
      const [test = "truthy", ...rest] = values;
      const passes = (one: unknown): unknown =>
        apply("test", str(test), [get(one), ...rest], keywords);
      return iterator(truthy(value) ? items(value).filter((one) => passes(one) === wanted) : []);
    };

  function groupBy(
    value: unknown,
    path: unknown,
    otherwise: unknown,
    caseSensitive: unknown,
  ): List {
    const get = getter(path, otherwise);
    const key = ignoringCase(get, caseSensitive);
    const groups: unknown[][] = [];
    for (const one of sorted(items(value), key)) {
      const last = groups.at(-1);
      if (last && equal(key(last[0]), key(one))) last.push(one);
      else groups.push([one]);
    }
    return groups.map((list) => {
      const fields = new Map(Object.entries({ grouper: get(list[0]), list }));
      return Object.assign(tuple([...fields.values()]), { fields });
    });
  }

  const length = define("obj", (value) => BigInt(peek(value).length));
  return {
    length,
    count: length,
    list: define("value", (value) => [...items(value)]),
    first: define("seq", (value) => items(value)[0]),
    last: define("seq", (value) => (isText(value) ? item(value, -1n) : peek(value).at(-1))),
    random: define("seq", (value) => peek(value)[Math.floor(Math.random() * peek(value).length)]),
    reverse: define("value", (value) => {
      if (isText(value)) return like(value, text.reverse(str(value)));
      const reversed = items(value).toReversed();
      return isList(value) && value.kind === "iterator" ? reversed : iterator(reversed);
    }),
    attr: define("obj name", (value, name) => attribute(value, str(name))),
    items: define("value", (value) => iterator(isUndefined(value) ? [] : entriesOf(value))),
    batch: define("value linecount fill_with?", batch),
    slice: define("value slices fill_with?", columns),
    min: extreme(-1),
    max: extreme(1),
    select: selector(true, false),
    reject: selector(false, false),
    selectattr: selector(true, true),
    rejectattr: selector(false, true),
    groupby: define("value attribute default? case_sensitive?", groupBy),
    join: define("value d? attribute?", (value, glue, path) =>
      text.join(items(value).map(getter(path)).map(str), str(glue)),
    ),
    sum: define("iterable attribute? start?", (value, path, start = 0n) =>
      items(value)
        .map(getter(path))
        .reduce((sum, next) => operate(sum, "+", next), start),
    ),
    sort: define(
      "value reverse? case_sensitive? attribute?",
      (value, reverse, caseSensitive, paths) => {
        const each: unknown[] = isText(paths) ? str(paths).split(",") : [paths];
        const keys = each.map((path) => ignoringCase(getter(path), caseSensitive));
        spendWork((keys.length - 1) * peek(value).length);
        return sorted(items(value), (one) => keys.map((key) => key(one)), truthy(reverse));
      },
    ),
    dictsort: define(
      "value case_sensitive? by? reverse?",
      (value, caseSensitive, by = "key", reverse) => {
        if (by !== "key" && by !== "value") fail('dictsort sorts by "key" or "value"');
        const key = ignoringCase(getter(by === "key" ? 0n : 1n), caseSensitive);
        return sorted(entriesOf(value), key, truthy(reverse));
      },
    ),
    unique: define("value case_sensitive? attribute?", (value, caseSensitive, path) => {
      const key = ignoringCase(getter(path), caseSensitive);
      const firsts = new Map<string, unknown>();
      for (const one of items(value)) {
        const found = key(one);
        const isMutable = found instanceof Dict || (isList(found) && !found.kind);
        const identity = isMutable ? repr(found) : hash(found);
        if (!firsts.has(identity)) firsts.set(identity, one);
      }
      return iterator([...firsts.values()]);
    }),
    map([value, ...values], keywords) {
      const all = truthy(value) ? items(value) : [];
      if (values.length === 0 && keywords.has("attribute"))
        return iterator(all.map(getter(keywords.get("attribute"), keywords.get("default"))));
      const [name, ...rest] = values;
      return iterator(all.map((one) => apply("filter", str(name), [one, ...rest], keywords)));
    },
  };
}
