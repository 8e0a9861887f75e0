import { fail } from "../errors.js";
import { abs, fixed } from "../python/floats.js";
import {
  arithmetic,
  integer,
  looseNumber,
  parseDecimal,
  parseInteger,
  round,
  truncate,
} from "../python/numbers.js";
import { str } from "../python/print.js";
import { define } from "../python/signature.js";
import { isNumber, plain, truthy, type Callable } from "../python/values.js";

function toFloat(value: unknown): number | undefined {
  if (typeof plain(value) === "string") return parseDecimal(str(value));
  return isNumber(value) ? Number(value) : undefined;
}

function toInteger(value: unknown, otherwise: unknown = 0n, base: unknown = 10n): unknown {
  const exact = typeof plain(value) === "string" ? parseInteger(str(value), integer(base)) : value;
  if (typeof exact === "bigint") return exact;
  const float = toFloat(value) ?? NaN;
  return Number.isFinite(float) ? truncate(float) : otherwise;
}

function roundBy(given: unknown, precision: unknown = 0n, method: unknown = "common"): unknown {
  const value = looseNumber(given);
  if (method === "common")
    return precision === null ? truncate(round(value, 0)) : round(value, integer(precision));
  if (method !== "ceil" && method !== "floor") fail("round's method is common, ceil or floor");
  const factor = arithmetic(10n, "**", precision);
  const large = arithmetic(value, "*", factor);
  return arithmetic(typeof large === "bigint" ? large : truncate(Math[method](large)), "/", factor);
}

function fileSize(value: unknown, binary: unknown): string {
  const bytes = Number(looseNumber(plain(value)));
  const base = truthy(binary) ? 1024n : 1000n;
  if (bytes < base) return bytes === 1 ? "1 Byte" : `${truncate(bytes)} Bytes`;
  let power = 1n;
  while (power < 8n && !(bytes < base ** (power + 1n))) power++;
  const letter = "KMGTPEZY".charAt(Number(power) - 1);
  const unit = truthy(binary) ? `${letter}iB` : `${letter.replace("K", "k")}B`;
  const size = (Number(base) * bytes) / Number(base ** (power + 1n));
  return `${Number.isFinite(size) ? fixed(size, 1) : str(size)} ${unit}`;
}

export const NUMBER_FILTERS: Record<string, Callable> = {
  abs: define("x", (given) => {
    const value = looseNumber(given);
    return typeof value === "bigint" ? abs(value) : Math.abs(value);
  }),
  int: define("value default? base?", toInteger),
  float: define("value default?", (value, otherwise = 0) => toFloat(value) ?? otherwise),
  round: define("value precision? method?", roundBy),
  filesizeformat: define("value binary?", fileSize),
};
