import { isDict, isList, items, number, str, type Dict } from "./python.js";

type Method<T> = (self: T, ...values: unknown[]) => unknown;

/** Jinja2 lets a template call Python's own methods. These are the ones that specs have use for. */
const TEXT_METHODS: Record<string, Method<string>> = {
  upper: (self) => self.toUpperCase(),
  lower: (self) => self.toLowerCase(),
  capitalize: (self) => self.charAt(0).toUpperCase() + self.slice(1).toLowerCase(),
  strip: (self, set) => strip(self, set, true, true),
  lstrip: (self, set) => strip(self, set, true, false),
  rstrip: (self, set) => strip(self, set, false, true),
  startswith: (self, start) => [start].flat().some((text) => self.startsWith(str(text))),
  endswith: (self, end) => [end].flat().some((text) => self.endsWith(str(text))),
  removeprefix: (self, text) => (self.startsWith(str(text)) ? self.slice(str(text).length) : self),
  removesuffix: (self, text) =>
    self.slice(0, self.endsWith(str(text)) ? self.length - str(text).length : undefined),
  find: (self, text) => self.indexOf(str(text)),
  count: (self, text) => self.split(str(text)).length - 1,
  isdigit: (self) => /^\d+$/.test(self),
  zfill: (self, width) => self.padStart(number(width), "0"),
  join: (self, list) => items(list).map(str).join(self),
  splitlines: (self) => (self ? self.replace(/\n$/, "").split("\n") : []),
  split: (self, separator, most) => split(self, separator, most, false),
  rsplit: (self, separator, most) => split(self, separator, most, true),
  replace: (self, old, replacement, most) => split(self, old, most, false).join(str(replacement)),
  format(self, ...values) {
    const named = values.at(-1);
    let next = 0;
    return self.replace(/\{(\w*)\}/g, (_, field: string) =>
      str(
        /\D/.test(field) && isDict(named) ? named[field] : values[field ? Number(field) : next++],
      ),
    );
  },
};

const DICT_METHODS: Record<string, Method<Dict>> = {
  items: (self) => Object.entries(self),
  keys: (self) => Object.keys(self),
  values: (self) => Object.values(self),
  get: (self, key, otherwise = null) =>
    Object.hasOwn(self, str(key)) ? self[str(key)] : otherwise,
};

/** `value[key]` and `value.key`. JavaScript's inherited properties stay out of reach. */
export function item(value: unknown, key: unknown): unknown {
  if (typeof key === "number" && (isList(value) || typeof value === "string")) return value.at(key);
  const name = str(key);
  if (typeof value === "string") return bind(TEXT_METHODS, name, value);
  if (!isDict(value)) return undefined;
  return Object.hasOwn(value, name) ? value[name] : bind(DICT_METHODS, name, value);
}

function bind<T>(methods: Record<string, Method<T>>, name: string, self: T): unknown {
  const method = Object.hasOwn(methods, name) ? methods[name] : undefined;
  return method && Object.assign((...values: unknown[]) => method(self, ...values), { self });
}

function strip(text: string, set: unknown, left: boolean, right: boolean): string {
  const unwanted = typeof set === "string" ? set : " \t\n\r\f\v";
  let [start, end] = [0, text.length];
  while (left && start < end && unwanted.includes(text.charAt(start))) start++;
  while (right && start < end && unwanted.includes(text.charAt(end - 1))) end--;
  return text.slice(start, end);
}

function split(text: string, separator: unknown, most: unknown, fromRight: boolean): string[] {
  const glue = typeof separator === "string" ? separator : " ";
  const parts =
    typeof separator === "string" ? text.split(separator) : text.split(/\s+/).filter(Boolean);
  if (typeof most !== "number" || most < 0 || most >= parts.length - 1) return parts;
  const cut = fromRight ? parts.length - most : most;
  const [head, tail] = [parts.slice(0, cut), parts.slice(cut)];
  return fromRight ? [head.join(glue), ...tail] : [...head, tail.join(glue)];
}
