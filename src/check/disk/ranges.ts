import type { Range } from "../../host/devices/gpt.js";

/** The parts of `ranges` that lie within `bounds`. */
export function clip(ranges: readonly Range[], bounds: Range): Range[] {
  return ranges
    .map(({ start, end }) => ({
      start: Math.max(start, bounds.start),
      end: Math.min(end, bounds.end),
    }))
    .filter(({ start, end }) => start < end);
}

export function totalBytes(ranges: readonly Range[]): number {
  return ranges.reduce((sum, { start, end }) => sum + end - start, 0);
}

export function includes(ranges: readonly Range[], offset: number): boolean {
  return ranges.some(({ start, end }) => start <= offset && offset < end);
}
