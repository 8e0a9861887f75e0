import { TemplateError } from "./scan.js";

export type Dict = Record<string, unknown>;

export function isList(value: unknown): value is unknown[] {
  return Array.isArray(value);
}

export function isDict(value: unknown): value is Dict {
  return typeof value === "object" && value !== null && !isList(value);
}

export function truthy(value: unknown): boolean {
  if (isList(value)) return value.length > 0;
  return isDict(value) ? Object.keys(value).length > 0 : Boolean(value);
}

/** Python's `str()`. */
export function str(value: unknown): string {
  if (typeof value === "string") return value;
  if (typeof value === "number") return String(value);
  if (typeof value === "boolean") return value ? "True" : "False";
  if (value === null) return "None";
  if (isList(value)) return `[${value.map(repr).join(", ")}]`;
  if (!isDict(value)) return "";
  const pairs = Object.entries(value).map(([key, item]) => `${repr(key)}: ${repr(item)}`);
  return `{${pairs.join(", ")}}`;
}

function repr(value: unknown): string {
  if (typeof value !== "string") return str(value);
  const escaped = value.replaceAll("\\", "\\\\").replaceAll("\n", "\\n").replaceAll("\t", "\\t");
  return value.includes("'") && !value.includes('"')
    ? `"${escaped}"`
    : `'${escaped.replaceAll("'", "\\'")}'`;
}

/** What a `for` loop sees. */
export function items(value: unknown): unknown[] {
  if (isList(value)) return value;
  if (typeof value === "string") return Array.from(value);
  if (isDict(value)) return Object.keys(value);
  if (value === undefined) return [];
  throw new TemplateError(`${str(value)} is not a list`);
}

function equal(left: unknown, right: unknown): boolean {
  if (typeof left === "object" || typeof right === "object") return repr(left) === repr(right);
  if (typeof left === "string" || typeof right === "string") return left === right;
  return left === right || Number(left) === Number(right);
}

export function compare(left: unknown, operator: unknown, right: unknown): boolean {
  if (operator === "==" || operator === "===") return equal(left, right);
  if (operator === "!=" || operator === "!==") return !equal(left, right);
  const bothText = typeof left === "string" && typeof right === "string";
  const [a, b] = bothText ? [left, right] : [number(left), number(right)];
  if (a === b) return String(operator).endsWith("=");
  return String(operator).startsWith("<") === a < b;
}

export function number(value: unknown): number {
  if (typeof value === "number" || typeof value === "boolean") return Number(value);
  throw new TemplateError(
    `${repr(value) || "an undefined value"} is not a number; convert text with "| int"`,
  );
}

export function operate(operator: unknown, left: unknown, right: unknown): unknown {
  if (operator === "Concat") return str(left) + str(right);
  if (operator === "In") {
    return typeof right === "string"
      ? right.includes(str(left))
      : items(right).some((item) => equal(item, left));
  }
  if (operator === "Add" && isList(left) && isList(right)) return [...left, ...right];
  if (operator === "Add" && typeof left === "string" && typeof right === "string")
    return left + right;
  if (operator === "Mod" && typeof left === "string")
    return format(left, isList(right) ? right : [right]);
  if (operator === "Mul" && typeof left === "string")
    return left.repeat(Math.max(number(right), 0));
  if (operator === "Mul" && typeof right === "string") return operate(operator, right, left);

  const [a, b] = [number(left), number(right)];
  if (operator === "Add") return a + b;
  if (operator === "Sub") return a - b;
  if (operator === "Mul") return a * b;
  if (operator === "Pow") return a ** b;
  if (b === 0) throw new TemplateError("division by zero");
  if (operator === "Div") return a / b;
  return operator === "FloorDiv" ? Math.floor(a / b) : a - b * Math.floor(a / b);
}

/** Python's `%` formatting. */
export function format(pattern: string, values: readonly unknown[]): string {
  let next = 0;
  return pattern.replace(
    /%([-0]?)(\d{0,3})(?:\.(\d\d?))?([sdixof%])/g,
    (_, flag: string, width: string, precision: string | undefined, kind: string) => {
      if (kind === "%") return "%";
      if (next >= values.length) throw new TemplateError("the format has more fields than values");
      const value = values[next++];
      let text: string;
      if (kind === "s") text = str(value);
      else if (kind === "f") text = number(value).toFixed(Number(precision ?? 6));
      else text = Math.trunc(number(value)).toString({ x: 16, o: 8 }[kind] ?? 10);
      return flag === "-" ? text.padEnd(Number(width)) : text.padStart(Number(width), flag || " ");
    },
  );
}

export function slice(value: unknown, start: unknown, stop: unknown, stride: unknown): unknown {
  const all = items(value);
  const step = stride === null ? 1 : number(stride);
  if (!Number.isInteger(step) || step === 0)
    throw new TemplateError("a slice's step must be a whole number, not 0");
  const [lowest, highest] = step > 0 ? [0, all.length] : [-1, all.length - 1];
  const bound = (given: unknown, otherwise: number): number => {
    if (given === null) return otherwise;
    const index = number(given);
    return Math.min(Math.max(index < 0 ? index + all.length : index, lowest), highest);
  };
  const end = bound(stop, step > 0 ? highest : lowest);
  const part: unknown[] = [];
  for (
    let at = bound(start, step > 0 ? lowest : highest);
    step > 0 ? at < end : at > end;
    at += step
  ) {
    part.push(all[at]);
  }
  return typeof value === "string" ? part.join("") : part;
}
