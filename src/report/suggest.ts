import { distance } from "fastest-levenshtein";

/** The candidate that `word` is most likely a misspelling of. */
export function nearest(word: string, candidates: Iterable<string>): string | undefined {
  if (word.length > 64) return undefined;
  let best: string | undefined;
  let bound = Math.max(2, Math.floor(word.length / 3)) + 1;
  for (const candidate of candidates) {
    if (Math.abs(candidate.length - word.length) >= bound) continue;
    const apart = distance(word.toLowerCase(), candidate.toLowerCase());
    if (apart < bound && apart < Math.max(word.length, candidate.length)) {
      best = candidate;
      bound = apart;
    }
  }
  return best;
}

/** A hint that names the nearest candidate, or else lists them under `heading`. */
export function didYouMean(word: string, candidates: readonly string[], heading: string): string {
  const match = nearest(word, candidates);
  return match === undefined ? `${heading}: ${listSome(candidates)}` : `did you mean "${match}"?`;
}

/** Joins names with commas for a message, cutting a long list short. */
export function listSome(names: readonly string[]): string {
  const most = 40;
  const shown = names.length > most ? [...names.slice(0, most), "..."] : names;
  return shown.join(", ") || "none";
}
