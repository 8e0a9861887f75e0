import { fail, unsupported } from "../errors.js";

// Templates hold Python's values. An int is a bigint, a float is a number, None is null and a list
// is an array. The other types are here.

/** What `a if b` gives when `b` is false. It is undefined, but it may be printed. */
export const BLANK = Symbol("blank");

/** Text that `escape` leaves alone. */
export class Markup {
  constructor(readonly text: string) {}
}

/** The types besides list that an array can stand for. */
export type Kind = "tuple" | "range" | "dict_keys" | "dict_values" | "dict_items" | "iterator";

/** An array, with what Python's type adds to it. */
export type List = unknown[] & {
  kind?: Kind;
  /** The attributes of a range, or of a group from `groupby`. */
  fields?: ReadonlyMap<string, unknown>;
  /** Whether an iterator has been read. */
  used?: boolean;
};

export type Keywords = ReadonlyMap<string, unknown>;
export type Callable = (values: unknown[], keywords: Keywords) => unknown;

/** A loop, macro, namespace or cycler. A template sees only what `attribute` gives. */
export class Instance {
  /** The attributes of a namespace. */
  assignable?: Dict;

  constructor(
    readonly type: string,
    readonly attribute: (name: string) => unknown,
    readonly call?: Callable,
  ) {}
}

/** A mapping that keeps its order, and takes 1, 1.0 and True for the same key. */
export class Dict {
  private readonly pairs = new Map<string, [unknown, unknown]>();
  /** Keys from the spec are all text, though some were written as numbers. */
  fromSpec = false;

  constructor(pairs: Iterable<readonly unknown[]> = []) {
    for (const [key, value] of pairs) this.set(key, value);
  }

  get size(): number {
    return this.pairs.size;
  }

  has(key: unknown): boolean {
    return this.pairs.has(this.locate(key));
  }

  get(key: unknown): unknown {
    return this.pairs.get(this.locate(key))?.[1];
  }

  set(key: unknown, value: unknown): void {
    const place = this.locate(key);
    const old = this.pairs.get(place);
    this.pairs.set(place, [old ? old[0] : key, value]);
  }

  delete(key: unknown): void {
    this.pairs.delete(this.locate(key));
  }

  keys(): unknown[] {
    return Array.from(this.pairs.values(), ([key]) => key);
  }

  values(): unknown[] {
    return Array.from(this.pairs.values(), ([, value]) => value);
  }

  entries(): List[] {
    return Array.from(this.pairs.values(), (pair) => tuple([...pair]));
  }

  private locate(key: unknown): string {
    const asText = this.fromSpec && typeof key === "bigint" ? hash(String(key)) : "";
    return this.pairs.has(asText) ? asText : hash(key);
  }
}

/** A text that is the same for equal keys. */
export function hash(given: unknown): string {
  const key = plain(given);
  if (typeof key === "string") return `s${key.length}:${key}`;
  if (typeof key === "number" && !Number.isInteger(key)) return String(key);
  if (isNumber(key)) return String(BigInt(key));
  if (key === null) return "None";
  if (isUndefined(key)) return "Undefined";
  if (kindOf(key) === "tuple") return `(${items(key).map(hash).join()})`;
  if (key instanceof Dict || kindOf(key) === "list") fail(`${typeName(key)} cannot be a key`);
  return unsupported(`${typeName(key)} as a key`);
}

export function isList(value: unknown): value is List {
  return Array.isArray(value);
}

export function isNumber(value: unknown): value is bigint | number | boolean {
  return typeof value === "bigint" || typeof value === "number" || typeof value === "boolean";
}

export function isUndefined(value: unknown): boolean {
  return value === undefined || value === BLANK;
}

export function kindOf(value: unknown): Kind | "list" | undefined {
  return isList(value) ? (value.kind ?? "list") : undefined;
}

/** Whether a value is a list, tuple or range. Iterators and a mapping's views have no indexes. */
export function isIndexed(value: unknown): boolean {
  return ["list", "tuple", "range"].includes(kindOf(value) ?? "");
}

export function ofKind(kind: Kind | undefined, values: unknown[]): List {
  return Object.assign(values, { kind });
}

export function tuple(values: unknown[]): List {
  return ofKind("tuple", values);
}

export function isText(value: unknown): boolean {
  return typeof plain(value) === "string";
}

/** The text of Markup, or else the value itself. */
export function plain(value: unknown): unknown {
  return value instanceof Markup ? value.text : value;
}

export function truthy(value: unknown): boolean {
  if (isList(value)) return value.length > 0 || value.kind === "iterator";
  if (value instanceof Dict) return value.size > 0;
  return value !== BLANK && (Boolean(plain(value)) || Number.isNaN(value));
}

/** What a `for` loop sees. */
export function items(given: unknown): unknown[] {
  const value = plain(given);
  if (isList(value)) {
    if (value.used) unsupported('reading an iterator twice, without "| list",');
    if (value.kind === "iterator") value.used = true;
    return value;
  }
  if (typeof value === "string") return Array.from(value);
  if (value instanceof Dict) return value.keys();
  if (value instanceof Instance && value.type === "loop") unsupported("reading loop as a list");
  return isUndefined(value) ? [] : fail(`${typeName(value)} is not a list`);
}

/** Words for a value's type, for messages. */
export function typeName(value: unknown): string {
  if (isUndefined(value)) return "an undefined value";
  if (value === null) return "None";
  if (isNumber(value)) return "a number";
  if (typeof plain(value) === "string") return "text";
  if (value instanceof Instance) return `a ${value.type}`;
  if (isList(value)) return value.kind === "iterator" ? "an iterator" : `a ${value.kind ?? "list"}`;
  return value instanceof Dict ? "a mapping" : "a function";
}
