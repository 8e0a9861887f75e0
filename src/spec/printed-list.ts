import { unquote } from "./template/syntax/literals.js";

const QUOTED = String.raw`'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"`;
const TOKEN = new RegExp(String.raw`${QUOTED}|[^\s,'"()[\]]+|\S`, "g");
/** Each quoted item is a "q" here, and each bare one a "w". Lists within the list count as their items. */
const SHAPE = /^(\[[[(]*[qw\]]|\([[(]*q)([\])]*,[[(]*[qw]?)*[\])]*$/;

/**
 * The items of a list that a template has printed, as in `['vim', 'less']`, or that a variable on
 * the command line spells as `[vim, less]`. Undefined for any other text.
 */
export function printedList(text: string): string[] | undefined {
  if (!/^\s*[[(][^]*[\])]\s*$/.test(text)) return undefined;
  const tokens = text.match(TOKEN) ?? [];
  const kindOf = (token: string): string =>
    /^['"]./.test(token) ? "q" : /^[,'"()[\]]/.test(token) ? token : "w";
  if (!SHAPE.test(tokens.map(kindOf).join(""))) return undefined;
  return tokens.flatMap((token) => {
    const kind = kindOf(token);
    return kind === "q" ? unquote(token, 0) : kind === "w" && token !== "None" ? token : [];
  });
}

/** Whether a list was printed in the midst of other text. */
export function holdsPrintedList(text: string): boolean {
  return /(^|[\s=,])\[('[^']*'(, '[^']*')*)?\]($|[\s,])/.test(text);
}
