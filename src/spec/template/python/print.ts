import { unsupported } from "../errors.js";
import { floatRepr } from "./floats.js";
import { Dict, Instance, isList, isUndefined, Markup, typeName, type List } from "./values.js";

const ESCAPES: Record<string, string> = { "\\": "\\\\", "\n": "\\n", "\r": "\\r", "\t": "\\t" };
const ENTITIES: Record<string, string> = {
  "&": "amp",
  "<": "lt",
  ">": "gt",
  "'": "#39",
  '"': "#34",
};

/** Python's `str()`. */
export function str(value: unknown): string {
  if (typeof value === "string") return value;
  if (value instanceof Markup) return value.text;
  return isUndefined(value) ? "" : repr(value);
}

/** Python's `repr()`. */
export function repr(value: unknown): string {
  if (typeof value === "string") return quote(value);
  if (typeof value === "bigint") return String(value);
  if (typeof value === "number") return floatRepr(value);
  if (typeof value === "boolean") return value ? "True" : "False";
  if (value === null) return "None";
  if (isUndefined(value)) return "Undefined";
  if (value instanceof Markup) return `Markup(${quote(value.text)})`;
  if (isList(value)) return listRepr(value);
  if (value instanceof Dict) {
    const pairs = value.entries().map((pair) => pair.map(repr).join(": "));
    return `{${pairs.join(", ")}}`;
  }
  if (value instanceof Instance && value.assignable) return `<Namespace ${repr(value.assignable)}>`;
  return unsupported(`printing ${typeName(value)}`);
}

function listRepr(list: List): string {
  if (list.kind === "iterator") unsupported('printing an iterator, without "| list" or "| join",');
  if (list.kind === "range") {
    const [start, stop, step] = list.fields?.values() ?? [];
    return `range${repr(step === 1n ? [start, stop] : [start, stop, step])}`
      .replace("[", "(")
      .replace("]", ")");
  }
  const inside = list.map(repr).join(", ");
  if (list.kind === "tuple") return list.length === 1 ? `(${inside},)` : `(${inside})`;
  return list.kind ? `${list.kind}([${inside}])` : `[${inside}]`;
}

function quote(text: string): string {
  const escaped = text.replace(
    /\\|(?! )[\p{C}\p{Z}]/gu,
    (one) => ESCAPES[one] ?? escapeCharacter(one),
  );
  if (text.includes("'") && !text.includes('"')) return `"${escaped}"`;
  return `'${escaped.replaceAll("'", "\\'")}'`;
}

/** Spells a character by its code, as `\xe9` or `\u20ac`. */
export function escapeCharacter(character: string): string {
  const hex = (character.codePointAt(0) ?? 0).toString(16);
  if (hex.length <= 2) return `\\x${hex.padStart(2, "0")}`;
  return hex.length <= 4 ? `\\u${hex.padStart(4, "0")}` : `\\U${hex.padStart(8, "0")}`;
}

/** Escapes a value for HTML, unless that has been done. */
export function escape(value: unknown): Markup {
  if (value instanceof Markup) return value;
  return new Markup(str(value).replace(/[&<>'"]/g, (one) => `&${ENTITIES[one] ?? ""};`));
}

/** Makes a result Markup if the text that it came from was. */
export function like(original: unknown, result: unknown): unknown {
  if (!(original instanceof Markup)) return result;
  if (typeof result === "string") return new Markup(result);
  if (!isList(result)) return result;
  const parts = result.map((part) => like(original, part));
  return Object.assign(parts, { kind: result.kind });
}
