/** Web pages, chat programs and word processors put these in the place of plain characters. */
const LOOKALIKES: readonly (readonly [pattern: RegExp, name: string, remedy: string])[] = [
  [/[\u00a0\u2007\u202f]/u, "a no-break space", "type a plain space instead"],
  [/[^\P{Zs} ]/u, "a typographic space", "type a plain space instead"],
  [/[\u0085\u2028\u2029]/u, "a Unicode line separator", "type a plain line break instead"],
  [/\ufeff/u, "a byte-order mark", "delete it"],
  [/[\u200b-\u200d\u2060]/u, "an invisible zero-width character", "delete it"],
  [/\p{Cf}/u, "an invisible character", "delete it"],
  [/[\u2018-\u201f]/u, "a curly (smart) quote", `type a straight " or ' instead`],
  [/[\u2010-\u2015\u2212\uff0d]/u, "a typographic dash", 'type a plain "-" instead'],
  [/\u2022/u, "a bullet", 'type a plain "-" instead'],
  [/[\uff01-\uff5e]/u, "a full-width character", "type the ASCII character instead"],
  [
    /(?<=[a-zA-Z])[\u0391-\u03c9\u0400-\u045f]|[\u0391-\u03c9\u0400-\u045f](?=[a-zA-Z])/u,
    "a Cyrillic or Greek letter in a Latin word",
    "type the word again",
  ],
];

export interface Lookalike {
  readonly index: number;
  /** Such as "a no-break space (U+00A0)". */
  readonly name: string;
  readonly remedy: string;
}

/** Finds a character that cannot be seen, or that looks like one that YAML gives a meaning to. */
export function findLookalike(text: string): Lookalike | undefined {
  if (!/[^\t\n -~]/.test(text)) return undefined;
  for (const [pattern, name, remedy] of LOOKALIKES) {
    const index = text.search(pattern);
    if (index < 0) continue;
    const code = (text.codePointAt(index) ?? 0).toString(16).toUpperCase().padStart(4, "0");
    return { index, name: `${name} (U+${code})`, remedy };
  }
  return undefined;
}

/** Adds to a problem's hint that its line holds a look-alike, which may be the cause. */
export function hintWithLookalike(hint: string | undefined, line: string): string | undefined {
  const found = findLookalike(line.replace(/(^|[ \t])#.*/, ""));
  if (!found || hint?.includes(found.remedy)) return hint;
  const remark = `this line holds ${found.name}; unless it is meant, ${found.remedy}`;
  return hint ? `${remark}. Otherwise: ${hint}` : remark;
}
