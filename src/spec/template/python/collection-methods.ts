import { fail } from "../errors.js";
import { equal, sorted } from "./compare.js";
import { integer } from "./numbers.js";
import { repr } from "./print.js";
import { define, table } from "./signature.js";
import { Dict, items, ofKind, truthy, type Callable, type Keywords } from "./values.js";

/** The methods that change their list or mapping. */
export const MUTATORS = new Set(
  "append extend insert remove pop clear reverse sort update setdefault popitem".split(" "),
);

type Method<T> = (self: T, ...values: unknown[]) => unknown;

const onList = (signature: string, run: Method<unknown[]>): Callable =>
  define(`self ${signature}`, (self, ...values) => run(self as unknown[], ...values));
const onDict = (signature: string, run: Method<Dict>): Callable =>
  define(`self ${signature}`, (self, ...values) => run(self as Dict, ...values));

/** Makes a method return None. */
const procedure =
  (method: Callable): Callable =>
  (values, keywords) => {
    method(values, keywords);
    return null;
  };

function indexOf(list: unknown[], value: unknown): number {
  const at = list.findIndex((part) => equal(part, value));
  return at < 0 ? fail(`${repr(value)} is not in the list`) : at;
}

/** Python's `dict(source, **keywords)`. */
export function makeDict([source = []]: unknown[], keywords: Keywords): Dict {
  const pairs = source instanceof Dict ? source.entries() : items(source).map(items);
  if (pairs.some((pair) => pair.length !== 2)) fail("a mapping is made of pairs");
  return new Dict([...pairs, ...keywords]);
}

/** The methods of tuples and ranges. */
export const SEQUENCE_METHODS = table({
  count: onList("value", (self, value) => BigInt(self.filter((part) => equal(part, value)).length)),
  index: onList("value start? stop?", (self, value, start = 0, stop = self.length) => {
    const skipped = self.slice(0, integer(start)).length;
    return BigInt(skipped + indexOf(self.slice(skipped, integer(stop)), value));
  }),
});

export const LIST_METHODS = table({
  ...Object.fromEntries(SEQUENCE_METHODS),
  copy: onList("", (self) => [...self]),
  append: procedure(onList("value", (self, value) => self.push(value))),
  extend: procedure(
    onList("values", (self, more) => [...items(more)].map((one) => self.push(one))),
  ),
  insert: procedure(onList("index value", (self, at, value) => self.splice(integer(at), 0, value))),
  remove: procedure(onList("value", (self, value) => self.splice(indexOf(self, value), 1))),
  clear: procedure(onList("", (self) => self.splice(0))),
  reverse: procedure(onList("", (self) => self.reverse())),
  sort: procedure(
    onList("reverse?", (self, reverse) =>
      Object.assign(
        self,
        sorted(self, (one) => one, truthy(reverse)),
      ),
    ),
  ),
  pop: onList("index?", (self, index = -1) => {
    const at = integer(index);
    if (at >= self.length || at < -self.length) fail("the list has no such item to pop");
    return self.splice(at, 1)[0];
  }),
});

export const DICT_METHODS = table({
  items: onDict("", (self) => ofKind("dict_items", self.entries())),
  keys: onDict("", (self) => ofKind("dict_keys", self.keys())),
  values: onDict("", (self) => ofKind("dict_values", self.values())),
  get: onDict("key default?", (self, key, otherwise = null) =>
    self.has(key) ? self.get(key) : otherwise,
  ),
  copy: onDict("", (self) => new Dict(self.entries())),
  fromkeys: onDict(
    "keys value?",
    (_, keys, value = null) => new Dict(items(keys).map((key) => [key, value])),
  ),
  clear: procedure(onDict("", (self) => self.keys().forEach((key) => self.delete(key)))),
  update: procedure(([self, ...values], keywords) => {
    for (const [key, value] of makeDict(values, keywords).entries()) (self as Dict).set(key, value);
  }),
  setdefault: onDict("key default?", (self, key, value = null) => {
    if (!self.has(key)) self.set(key, value);
    return self.get(key);
  }),
  pop: onDict("key default?", (self, key, otherwise) => {
    if (!self.has(key) && otherwise === undefined) fail(`the mapping has no key ${repr(key)}`);
    const value = self.has(key) ? self.get(key) : otherwise;
    self.delete(key);
    return value;
  }),
  popitem: onDict("", (self) => {
    const pair = self.entries().at(-1) ?? fail("the mapping is empty");
    self.delete(pair[0]);
    return pair;
  }),
});
