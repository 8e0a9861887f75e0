import { item } from "./methods.js";
import { compare, format, isDict, isList, items, str, truthy } from "./python.js";

type Filter = (value: unknown, ...values: unknown[]) => unknown;

const method =
  (name: string): Filter =>
  (value, ...values) =>
    (item(str(value), name) as (...values: unknown[]) => unknown)(...values);

/** Keyword arguments arrive as one trailing mapping. */
function argument(values: unknown[], position: number, name: string): unknown {
  const last = values.at(-1);
  if (!isDict(last) || !("__keywords" in last)) return values[position];
  return position < values.length - 1 ? values[position] : last[name];
}

const withDefault: Filter = (value, ...values) => {
  const missing = argument(values, 1, "boolean") ? !truthy(value) : value === undefined;
  const given = argument(values, 0, "default_value");
  return missing ? (given === undefined ? "" : given) : value;
};

const extreme =
  (operator: string): Filter =>
  (value) =>
    items(value).reduce((best, next) => (compare(next, operator, best) ? next : best));

/** Jinja2's filters that Nunjucks lacks or gives another meaning. The rest are Nunjucks's. */
export const FILTERS: Readonly<Record<string, Filter>> = {
  default: withDefault,
  d: withDefault,
  string: str,
  safe: (value) => value,
  list: items,
  length: (value) => items(value).length,
  count: (value) => items(value).length,
  upper: method("upper"),
  lower: method("lower"),
  trim: method("strip"),
  replace: (value, old, ...values) => method("replace")(value, str(old), ...values),
  format: (value, ...values) => format(str(value), values),
  join: (value, ...values) => method("join")(argument(values, 0, "d") ?? "", value),
  unique: (value) => [...new Set(items(value))],
  min: extreme("<"),
  max: extreme(">"),
  tojson: (value) => JSON.stringify(value),
  int(value, ...values) {
    const base = argument(values, 1, "base");
    const parsed =
      typeof base === "number" ? parseInt(str(value), base) : value === "" ? NaN : Number(value);
    return Number.isFinite(parsed) ? Math.trunc(parsed) : (argument(values, 0, "default") ?? 0);
  },
  indent(value, ...values) {
    const width = argument(values, 0, "width") ?? 4;
    const pad = typeof width === "number" ? " ".repeat(width) : str(width);
    return (
      (argument(values, 1, "first") ? pad : "") +
      str(value).replace(/\n(?=[^\n])/g, () => `\n${pad}`)
    );
  },
};

/** Likewise for `is` tests. */
export const TESTS: Readonly<Record<string, Filter>> = {
  none: (value) => value === null,
  true: (value) => value === true,
  false: (value) => value === false,
  boolean: (value) => typeof value === "boolean",
  integer: (value) => Number.isInteger(value),
  sequence: (value) => isList(value) || typeof value === "string",
};
