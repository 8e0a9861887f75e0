// JavaScript rounds halves away from zero and Python to the even digit, so the work is done on
// exact fractions.

export const abs = (value: bigint): bigint => (value < 0n ? -value : value);
export const bitLength = (value: bigint): number => (value ? abs(value).toString(2).length : 0);
export const isNegative = (value: number): boolean => value < 0 || Object.is(value, -0);

/** The numerator and denominator of a finite float. */
export function ratio(value: number): [bigint, bigint] {
  if (!Number.isFinite(value)) throw new RangeError(`${value} is no fraction`);
  let doublings = 0n;
  for (; !Number.isInteger(value); doublings++) value *= 2;
  return [BigInt(value), 1n << doublings];
}

/** Divides a number that is not negative, and rounds a half to the even side. */
export function roundedQuotient(top: bigint, bottom: bigint): bigint {
  const [whole, twiceRest] = [top / bottom, (top % bottom) * 2n];
  const up = twiceRest > bottom || (twiceRest === bottom && whole % 2n === 1n);
  return up ? whole + 1n : whole;
}

/** The float nearest to a fraction. */
export function nearestFloat(top: bigint, bottom: bigint): number {
  const sign = top < 0n === bottom < 0n ? 1 : -1;
  const shift = 64 - bitLength(top) + bitLength(bottom);
  const scaledTop = abs(top) << BigInt(Math.max(shift, 0));
  const scaledBottom = abs(bottom) << BigInt(Math.max(-shift, 0));
  // The lowest bit records a remainder, which decides what would otherwise look like a half.
  const bits = (scaledTop / scaledBottom) | (scaledTop % scaledBottom ? 1n : 0n);
  const half = shift >> 1;
  return sign * Number(bits) * 2 ** -half * 2 ** (half - shift);
}

/** The size of a float times 10 ** places, as the nearest whole number. */
export function scaled(value: number, places: number): bigint {
  const [top, bottom] = ratio(Math.abs(value));
  const factor = 10n ** BigInt(Math.abs(places));
  return places < 0 ? roundedQuotient(top, bottom * factor) : roundedQuotient(top * factor, bottom);
}

/** `%f`, without the sign. */
export function fixed(value: number, places: number): string {
  const digits = String(scaled(value, places)).padStart(places + 1, "0");
  return places ? `${digits.slice(0, -places)}.${digits.slice(-places)}` : digits;
}

/** `%e`, without the sign. */
export function exponential(value: number, places: number): string {
  let exponent = Number(value.toExponential(99).split("e")[1]);
  if (String(scaled(value, places - exponent)).length > places + 1) exponent++;
  const digits = String(scaled(value, places - exponent)).padEnd(places + 1, "0");
  const mantissa = places ? `${digits.charAt(0)}.${digits.slice(1)}` : digits;
  return `${mantissa}e${exponent < 0 ? "-" : "+"}${String(Math.abs(exponent)).padStart(2, "0")}`;
}

/** Python's `repr()` of a float. */
export function floatRepr(value: number): string {
  if (Number.isNaN(value)) return "nan";
  if (isNegative(value)) return `-${floatRepr(-value)}`;
  if (value === Infinity) return "inf";
  if (value >= 1e16 || (value > 0 && value < 1e-4))
    return value.toExponential().replace(/(?<=e[-+])\d$/, "0$&");
  return Number.isInteger(value) ? `${value}.0` : String(value);
}
