const MiB = 1024 * 1024;

/**
 * Limits that keep a runaway spec from using up the machine's memory. Real specs are far below
 * them.
 */
export const LIMITS = {
  specBytes: 4 * MiB,
  nesting: 64,
  /** Values, counting each use of an alias in full. */
  values: 250_000,
  /** Characters of all values together, after aliases and templates. */
  renderedCharacters: 32 * MiB,
  /** Template tags and the words in them, counting templates that differ only in plain text once. */
  templateTokens: 100_000,
  /** Loop turns, calls and list items that the spec's templates make. */
  templateWork: 1_000_000,
} as const;

/** A limit was passed, so there is no point in reading further. */
export class LimitError extends Error {}
