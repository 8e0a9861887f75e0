import { checkDigits, checkLength } from "../budget.js";
import { fail, unsupported } from "../errors.js";
import { abs, exponential, fixed, floatRepr, isNegative } from "./floats.js";
import { integer, number, truncate } from "./numbers.js";
import { escape, escapeCharacter, like, repr, str } from "./print.js";
import { length, pad, repeat, substring } from "./text.js";
import { Dict, isList, isNumber, Markup } from "./values.js";

/** How to print one value, in the terms of Python's format specifications. */
interface Layout {
  readonly type: string;
  readonly fill: string;
  readonly align: string;
  readonly sign: string;
  readonly alternate: boolean;
  readonly width: number;
  readonly precision: number | undefined;
  readonly grouping?: string | undefined;
}

const PERCENT =
  /%(?:\(([^()]*)\))?([-+ #0]*)(\*|[1-9]\d*)?(?:\.(\*|\d*))?[hlL]?([sradiuxXoeEfFgGc%])/g;
const SPECIFICATION =
  /^(?:([^])?([<>=^]))?([-+ ])?(#)?(0)?(\d*)([,_])?(?:\.(\d+))?([sbcdoxXneEfFgG%])?$/u;
const BASES: Record<string, number> = { b: 2, o: 8, x: 16, X: 16 };

/** Python's `pattern % given`. */
export function percent(pattern: unknown, given: unknown): unknown {
  const fields =
    str(pattern)
      .match(PERCENT)
      ?.filter((field) => field !== "%%") ?? [];
  const spreads = isList(given) && (given.kind === "tuple" || fields.length > 1);
  const values = spreads ? given : [given];
  let [used, total] = [0, 0];
  const next = (): unknown =>
    used < values.length ? values[used++] : fail("the format has more fields than values");
  const named = (key: string): unknown =>
    given instanceof Dict && given.has(key) ? given.get(key) : fail(`the format lacks "${key}"`);

  const text = str(pattern).replace(PERCENT, (_, ...groups: (string | undefined)[]) => {
    const [key, flags = "", wide, precise, type = ""] = groups;
    if (type === "%") return "%";
    const width = wide === "*" ? integer(next()) : Number(wide ?? 0);
    const places = precise === "*" ? Math.max(integer(next()), 0) : Number(precise);
    const value = key === undefined ? next() : named(key);
    const isText = "srac".includes(type);
    const left = flags.includes("-") || width < 0;
    const zeros = flags.includes("0") && !left && !isText;
    const layout: Layout = {
      type,
      fill: zeros ? "0" : " ",
      align: left ? "<" : zeros ? "=" : ">",
      sign: ["+", " "].find((flag) => flags.includes(flag)) ?? "",
      alternate: flags.includes("#"),
      width: Math.abs(width),
      precision: precise === undefined ? undefined : places,
    };
    if (pattern instanceof Markup && !"sdf".includes(type)) unsupported(`%${type} in escaped text`);
    const shown = pattern instanceof Markup && isText ? escape(value) : value;
    let field: string;
    if (isText) field = layText(convert(shown, type), layout);
    else if ("diuxXo".includes(type)) field = layInteger(truncate(number(value)), layout);
    else field = layFloat(Number(number(value)), layout);
    checkLength((total += field.length));
    return field;
  });
  return like(pattern, text);
}

/** Applies the conversion `s`, `r`, `a` or `c`. */
export function convert(value: unknown, type: string): string {
  if (type === "c" && isNumber(value)) return String.fromCodePoint(integer(value));
  if (type === "a") return repr(value).replace(/\P{ASCII}/gu, escapeCharacter);
  return type === "r" ? repr(value) : str(value);
}

/** Python's `format(value, specification)`. */
export function formatValue(value: unknown, specification: string): string {
  if (!specification) return str(value);
  const [, fill, align, sign = "", alternate, zero, width, grouping, precision, type = ""] =
    SPECIFICATION.exec(specification) ?? unsupported(`the format "${specification}"`);
  const layout: Layout = {
    type,
    fill: fill ?? (zero ? "0" : " "),
    align: align ?? (isNumber(value) ? (zero ? "=" : ">") : "<"),
    sign: sign.replace("-", ""),
    alternate: Boolean(alternate),
    width: Number(width),
    precision: precision === undefined ? undefined : Number(precision),
    grouping,
  };
  if (!isNumber(value) && "s".includes(type)) return layText(str(value), layout);
  const size = number(value);
  if (type === "c") return layText(convert(size, type), layout);
  if (typeof size === "bigint" && "bdoxXn".includes(type)) return layInteger(size, layout);
  if (!"eEfFgGn%".includes(type)) fail(`the format "${specification}" does not suit ${str(value)}`);
  return layFloat(Number(size), layout);
}

function layText(text: string, layout: Layout): string {
  return aligned(layout.type === "c" ? text : substring(text, 0, layout.precision), layout);
}

function aligned(text: string, { width, fill, align }: Layout): string {
  const share = align === "<" ? 0 : align === "^" ? 0.5 : 1;
  return pad(text, width, fill, (missing) => Math.floor(missing * share));
}

function layInteger(value: bigint, layout: Layout): string {
  const base = BASES[layout.type];
  const digits = abs(value).toString(base);
  const prefix = base && layout.alternate ? `0${layout.type}` : "";
  const whole = repeat("0", (layout.precision ?? 0) - digits.length) + digits;
  const cased = layout.type === "X" ? whole.toUpperCase() : whole;
  return layNumber((value < 0n ? "-" : layout.sign) + prefix, cased, "", layout);
}

function layFloat(value: number, layout: Layout): string {
  const isPercent = layout.type === "%";
  const size = Math.abs(isPercent ? value * 100 : value);
  let text = Number.isFinite(size) ? floatDigits(size, layout) : floatRepr(size);
  if (layout.alternate && !text.includes(".")) text = text.replace(/^\d+/, "$&.");
  if (/[EFG]/.test(layout.type)) text = text.toUpperCase();
  const whole = /^\d*/.exec(text)?.[0] ?? "";
  const rest = text.slice(whole.length) + (isPercent ? "%" : "");
  return layNumber(isNegative(value) ? "-" : layout.sign, whole, rest, layout);
}

function floatDigits(size: number, { type, precision, alternate }: Layout): string {
  checkDigits(precision ?? 0);
  if (/[fF%]/.test(type)) return fixed(size, precision ?? 6);
  if (/[eE]/.test(type)) return exponential(size, precision ?? 6);
  if (!type && precision === undefined) return floatRepr(size);
  const places = Math.max(precision ?? 6, 1) - 1;
  const long = exponential(size, places);
  const exponent = Number(long.split("e")[1]);
  // Without a type, Python keeps one digit after the point, and so needs the exponent sooner.
  const isShort = exponent >= -4 && exponent <= (type ? places : places - 1);
  let text = isShort ? fixed(size, places - exponent) : long;
  if (!alternate) text = text.replace(/(?:\.0*|(\.\d*[1-9])0*)(?=e|$)/, "$1");
  return !type && /^\d+$/.test(text) ? `${text}.0` : text;
}

function layNumber(lead: string, whole: string, rest: string, layout: Layout): string {
  const { grouping, fill, align, width } = layout;
  let digits = whole;
  if (grouping && whole) {
    const size = layout.type in BASES ? 4 : 3;
    const room = fill === "0" && align === "=" ? width - lead.length - rest.length : 0;
    checkDigits(room);
    // The zeros that fill the width are grouped too.
    const padded = whole.padStart(room - Math.floor((room - 1) / (size + 1)), "0");
    digits = padded.replace(new RegExp(`\\B(?=(.{${size}})+$)`, "g"), grouping);
  }
  if (align !== "=") return aligned(lead + digits + rest, layout);
  return lead + aligned(digits + rest, { ...layout, width: width - length(lead) });
}
