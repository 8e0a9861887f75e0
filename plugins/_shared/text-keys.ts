import { BuildError, key, type Key } from "vmdb2-ts";

/** A text that must match `pattern`. `wanted` completes the message "must be ...". */
export function matching(pattern: RegExp, wanted: string, hint?: string): Key<string> {
  return key.name().map((text) => {
    if (pattern.test(text)) return text;
    throw new BuildError(`must be ${wanted}, not "${text}"`, { hint });
  });
}

/** A list whose items may each hold several words, since a template gives one text. */
export const wordList = key
  .list(key.name())
  .default([])
  .map((items) => items.flatMap((item) => item.trim().split(/\s+/)));
