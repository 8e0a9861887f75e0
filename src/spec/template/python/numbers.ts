import { checkDigits } from "../budget.js";
import { fail, unsupported } from "../errors.js";
import {
  abs,
  bitLength,
  isNegative,
  nearestFloat,
  ratio,
  roundedQuotient,
  scaled,
} from "./floats.js";
import { repr } from "./print.js";
import { strip } from "./text.js";
import { isNumber, plain, typeName } from "./values.js";

const PREFIXES: Record<string, number> = { "0x": 16, "0o": 8, "0b": 2 };

/** An int or a float. True and False count as 1 and 0. */
export function number(value: unknown): bigint | number {
  if (isNumber(value)) return typeof value === "boolean" ? BigInt(value) : value;
  if (typeof plain(value) !== "string") fail(`${typeName(value)} is not a number`);
  return fail(`${repr(value)} is not a number; convert text with "| int"`);
}

/** As `number`, but it takes a number written as text, where Nunjucks does. */
export function looseNumber(value: unknown): bigint | number {
  if (typeof value !== "string") return number(value);
  return parseInteger(value, 10) ?? parseDecimal(value) ?? number(value);
}

/** A count, width or index. */
export function integer(value: unknown): number {
  const result = Number(number(value));
  return Number.isInteger(result) ? result : fail(`${repr(value)} is not a whole number`);
}

/** The whole part of a number. */
export function truncate(value: bigint | number): bigint {
  if (typeof value === "bigint") return value;
  return Number.isFinite(value)
    ? BigInt(Math.trunc(value))
    : fail(`${repr(value)} has no whole part`);
}

function numeral(text: string): string {
  if (/(?![0-9])\p{Nd}/u.test(text)) unsupported("a number in digits other than 0 to 9");
  return strip(text, null, true, true).toLowerCase();
}

/** Python's `int(text, base)`, or undefined where that fails. */
export function parseInteger(text: string, base: number): bigint | undefined {
  const written = numeral(text);
  let digits = written.replace(/^[-+]/, "");
  const announced = PREFIXES[digits.slice(0, 2)];
  if (announced && (base === announced || base === 0)) digits = digits.slice(2).replace(/^_/, "");
  const radix = base || (announced ?? 10);
  if (radix < 2 || radix > 36 || !/^[\da-z]+(_[\da-z]+)*$/.test(digits)) return undefined;
  const values = Array.from(digits.replaceAll("_", ""), (digit) => parseInt(digit, radix));
  if (values.some(Number.isNaN)) return undefined;
  checkDigits(values.length);
  const size = values.reduce((sum, digit) => sum * BigInt(radix) + BigInt(digit), 0n);
  return written.startsWith("-") ? -size : size;
}

/** Python's `float(text)`, or undefined where that fails. */
export function parseDecimal(text: string): number | undefined {
  const written = numeral(text).replace(/(?<=\d)_(?=\d)/g, "");
  if (/^[-+]?nan$/.test(written)) return NaN;
  if (/^[-+]?inf(inity)?$/.test(written)) return written.startsWith("-") ? -Infinity : Infinity;
  return /^[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?$/.test(written) ? Number(written) : undefined;
}

/** Python's `round(value, places)`. */
export function round(value: bigint | number, places: number): bigint | number {
  checkDigits(Math.abs(places));
  if (typeof value === "bigint") {
    const unit = 10n ** BigInt(Math.max(-places, 0));
    return roundedQuotient(abs(value), unit) * (value < 0n ? -unit : unit);
  }
  if (!Number.isFinite(value)) return value;
  const size = Number(`${scaled(value, places)}e${-places}`);
  return isNegative(value) ? -size : size;
}

/** Applies `+`, `-`, `*`, `/`, `//`, `%` or `**` to numbers. */
export function arithmetic(left: unknown, operator: string, right: unknown): bigint | number {
  const [a, b] = [number(left), number(right)];
  const divides = ["/", "//", "%"].includes(operator);
  if ((divides && Number(b) === 0) || (operator === "**" && Number(a) === 0 && b < 0))
    fail("division by zero");
  return typeof a === "bigint" && typeof b === "bigint"
    ? onIntegers(a, operator, b)
    : onFloats(Number(a), operator, Number(b));
}

function onIntegers(a: bigint, operator: string, b: bigint): bigint | number {
  if (operator === "+") return a + b;
  if (operator === "-") return a - b;
  if (operator === "/") return nearestFloat(a, b);
  if (operator === "*") {
    checkDigits((bitLength(a) + bitLength(b)) * Math.log10(2));
    return a * b;
  }
  if (operator === "**") {
    if (b < 0n) return power(Number(a), Number(b));
    if (abs(a) > 1n) checkDigits(Math.log10(Number(abs(a))) * Number(b));
    return a ** b;
  }
  const rest = ((a % b) + b) % b;
  return operator === "%" ? rest : (a - rest) / b;
}

function onFloats(a: number, operator: string, b: number): number {
  if (operator === "+") return a + b;
  if (operator === "-") return a - b;
  if (operator === "*") return a * b;
  if (operator === "/") return a / b;
  if (operator === "**") return power(a, b);
  const rest = a % b;
  const wraps = rest !== 0 && rest < 0 !== b < 0;
  if (operator === "%") return rest === 0 ? Math.sign(b) * 0 : wraps ? rest + b : rest;
  const quotient = (a - rest) / b - Number(wraps);
  if (quotient === 0) return isNegative(a / b) ? -0 : 0;
  const floor = Math.floor(quotient);
  return quotient - floor > 0.5 ? floor + 1 : floor;
}

/** JavaScript's `**` can be out in the last digit, so it is the last resort. */
function power(base: number, exponent: number): number {
  if (base === 1) return 1;
  if (base < 0 && !Number.isInteger(exponent)) unsupported("a complex number");
  if (exponent === 0.5) return Math.sqrt(Math.abs(base));
  const rough = base ** exponent;
  if (!Number.isInteger(exponent) || !Number.isFinite(rough) || rough === 0) return rough;
  if (!Number.isFinite(base) || Math.abs(exponent) > 1100) return rough;
  const [top, bottom] = ratio(base);
  const times = BigInt(Math.abs(exponent));
  const [over, under] = exponent < 0 ? [bottom, top] : [top, bottom];
  return nearestFloat(over ** times, under ** times);
}
