/** The numbers from `start` up to, but not including, `end`. */
export type Range = readonly [start: number, end: number];

/** Sorts the ranges, and joins those that touch. */
export function merge(ranges: readonly Range[]): Range[] {
  const merged: [number, number][] = [];
  for (const [start, end] of ranges.toSorted((a, b) => a[0] - b[0])) {
    const last = merged.at(-1);
    if (last && start <= last[1]) last[1] = Math.max(last[1], end);
    else if (start < end) merged.push([start, end]);
  }
  return merged;
}

/** The blocks that these ranges of bytes touch. */
export function inBlocks(ranges: readonly Range[], blockSize: number): Range[] {
  return merge(
    ranges.map(([start, end]) => [Math.floor(start / blockSize), Math.ceil(end / blockSize)]),
  );
}

/** The parts of `range` that are in none of `others`, which must be merged. */
export function subtract([start, end]: Range, others: readonly Range[]): Range[] {
  const rest: Range[] = [];
  let next = start;
  for (const [from, to] of others) {
    if (from >= end) break;
    if (from > next) rest.push([next, from]);
    next = Math.max(next, to);
  }
  return next < end ? [...rest, [next, end]] : rest;
}

export function totalLength(ranges: readonly Range[]): number {
  return ranges.reduce((sum, [start, end]) => sum + end - start, 0);
}
