import { isSecretName } from "./secret-names.js";
import { leadingQuote, MASK, maskValues } from "./secret-shapes.js";

const NAME_AND_COLON = /(?<![\w-])([\w-]+)["']?[^\S\n]{0,8}[:\uff1a][^\S\n]*/g;
/** A YAML key whose value is on the lines below it. */
const BLOCK_KEY = /^( *(?:- +)*)["']?([\w-]+)["']?:(?: +[|>][-+\d]*)? *(?: #.*)?$/;

/** Masks `password: x` in a spec's own text, and the lines that are nested under such a key. */
export function maskSecretKeys(text: string): string {
  let keyColumn: number | undefined;
  const lines = text.split("\n").map((line) => {
    const indent = line.search(/\S/);
    if (indent < 0) return line;
    // A list may stand in the column of its key.
    const depth = line.startsWith("- ", indent) ? indent + 1 : indent;
    if (keyColumn !== undefined && depth > keyColumn) return line.slice(0, indent) + MASK;
    const [, lead = "", name = ""] = BLOCK_KEY.exec(line) ?? [];
    keyColumn = isSecretName(name) ? lead.length : undefined;
    return keyColumn === undefined ? maskValues(line, NAME_AND_COLON, valueAfterColon) : line;
  });
  return lines.join("\n");
}

/** Finds where a value ends, so that the commands after it on its line stay visible. */
function valueAfterColon(
  rest: string,
  { 0: whole, 1: name, index, input }: RegExpExecArray,
): string {
  const before = input.slice(Math.max(index - 500, 0), index);
  const isSudoTag = name === "PASSWD" && before.includes("=");
  const isNameService = name === "passwd" && /^(files|compat|systemd|sss|ldap)\b/.test(rest);
  if (isSudoTag || isNameService) return "";

  const startsLine = /^[\s-]*["']?$/.test(before);
  const quote = startsLine ? undefined : openQuote(before + whole);
  const closing = quote ? new RegExp(`(?<!\\\\)${quote}(?=[\\s;)]|$)`).exec(rest) : null;
  if (closing) return rest.slice(0, closing.index);
  const quoted = leadingQuote(rest);
  if (quoted && /^($|[\s,}])/.test(rest.slice(quoted.length))) return quoted;
  if (startsLine) return rest;
  // Without a space after the colon, this is one word, as in `chown token:token FILE`.
  const isWord = whole.endsWith(":") && !/[{,]\s*["']?$/.test(before);
  return rest.split(isWord ? /\s/ : /\s(?:>|\|\|? |&& )|; /, 1)[0] ?? "";
}

/** The quote that is still open at the end of `text`, if any. */
function openQuote(text: string): string | undefined {
  return /["']/.exec(text.replace(/^(?:[^"']|"[^"]*"|'[^']*')*/, ""))?.[0];
}
