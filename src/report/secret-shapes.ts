import { isSecretName, isSwitch } from "./secret-names.js";

export const MASK = "***";

/** A quick first test: text that does not match this holds none of the patterns below. */
const CLUE = /:\/\/|pass|secret|token|psk|credential|key|pw|\$|authorization/i;
const QUOTED = /^(?:"(?:[^"\\]|\\.)*"|'(?:[^']|'')*')/;
/** A shell variable, a command's output or a template, which only stands for a secret. */
const REFERENCE = /^"?(\$[A-Z_]+|\$\{\w+\}|\$\([^()]*\)|\{\{ *[\w.]+ *\}\})"?$|^"\$\w+"$/;

const KEY_BEGIN = "-----BEGIN [A-Z ]*PRIVATE KEY(?: BLOCK)?-----";
const KEY_END = KEY_BEGIN.replace("BEGIN", "END");
const KEY_LINES = String.raw`(?:\s*\n[ \t]*(?:[\w+/=]{16,}|(?:Proc-Type|DEK-Info): .*)(?=\n|$))+`;

/** Patterns that recognise a secret by how it is written, each with its replacement. */
const SHAPES: readonly (readonly [RegExp, string])[] = [
  [new RegExp(`${KEY_BEGIN}[^]{0,20000}?${KEY_END}`, "g"), MASK],
  // For a key with no END line, mask only the lines that look like key data.
  [new RegExp(KEY_BEGIN + KEY_LINES, "g"), MASK],
  [new RegExp(String.raw`${KEY_BEGIN}(?:\\n| )[\w+/=]{16}.*`, "g"), MASK],
  [/(:\/\/[^\s/:@]{0,200}:)[^\s/@]{1,500}(?:@[^\s/@"',]{1,200}){0,5}@/g, `$1${MASK}@`],
  [/(\bchpasswd\b[^<\n]{0,200}<<< *(["'])[^:\n]{0,200}:).*?\2(?=[\s;]|$)/g, `$1${MASK}$2`],
  [/(\bchpasswd\b[^<\n]{0,200}<<<(?! *["'][^:\n]*:\*{3})[^:\n]{0,200}:).*/g, `$1${MASK}`],
  [/\$(?:[1567y]|gy|2[aby])\$[\w./$=]{20,}/g, MASK],
  [/(\bAuthorization: *(?:Basic|Bearer|token) +)[\w.~+/=-]+/gi, `$1${MASK}`],
  [/(\s--(?:password|passphrase|token) +)(?:'[^'\n]*'|"[^"$\n]*"|[^\s"'$<>|&;-]\S*)/g, `$1${MASK}`],
];

/** Masks the secrets that can be told by how they are written. */
export function maskShapes(text: string): string {
  if (!CLUE.test(text)) return text;
  let masked = text.includes("chpasswd") ? maskChpasswd(text) : text;
  for (const [shape, replacement] of SHAPES) masked = masked.replace(shape, replacement);
  return maskValues(masked, /(?<![\w-])([\w-]+)["']?[ \t]?=(?!=(?:\s|$))[ \t]?/g, (rest) => {
    if (/^[$*]/.test(rest)) return "";
    return QUOTED.exec(rest)?.[0].concat(wordAfterQuote(rest)) ?? /^[^\s,}]*/.exec(rest)?.[0] ?? "";
  });
}

/** The text that directly follows a quoted string. The shell joins `'a'b` into one word. */
function wordAfterQuote(text: string): string {
  return /^[^\s,;})]*/.exec(text.replace(QUOTED, ""))?.[0] ?? "";
}

/** The quoted string that `text` starts with, if it does. */
export function leadingQuote(text: string): string | undefined {
  return QUOTED.exec(text)?.[0];
}

/**
 * Masks the value after each secret name. `names` matches a name, which it captures, and its
 * separator. `valueOf` picks the value from the start of the rest of that line.
 */
export function maskValues(
  text: string,
  names: RegExp,
  valueOf: (rest: string, match: RegExpExecArray) => string,
): string {
  let masked = "";
  let done = 0;
  for (const match of text.matchAll(names)) {
    const [whole, name = ""] = match;
    if (match.index < done || !(isSecretName(name) || name === "key-cmd")) continue;
    const start = match.index + whole.length;
    const lineEnd = text.indexOf("\n", start);
    const value = valueOf(text.slice(start, lineEnd < 0 ? undefined : lineEnd), match);
    const bare = value.replace(/^["']|["';]+$/g, "");
    if (bare === "" || isSwitch(bare) || REFERENCE.test(value)) continue;
    masked += text.slice(done, start) + MASK;
    done = start + value.length;
  }
  return masked + text.slice(done);
}

/** Masks the passwords that reach chpasswd by a pipe or a here-document. */
function maskChpasswd(text: string): string {
  let delimiter: string | undefined;
  const lines = text.split("\n").map((line) => {
    if (line.trim() === delimiter) delimiter = undefined;
    if (delimiter) return line.replace(/:.+/, `:${MASK}`);
    if (!/\bchpasswd\b/.test(line)) return line;
    delimiter = /(?<!<)<<-? *["'\\]?(\w+)/.exec(line)?.[1];
    return line
      .split(/(["']? {0,8}\|[^|]{0,200}?\bchpasswd)/)
      .map((part, index, parts) =>
        index % 2 || index === parts.length - 1 ? part : maskPipedPassword(part),
      )
      .join("");
  });
  return lines.join("\n");
}

/**
 * Masks the password in shell commands that print `user:password` into chpasswd. Only the last
 * command feeds the pipe, unless they are grouped in brackets.
 */
function maskPipedPassword(commands: string): string {
  const isGroup = /[)}]$/.test(commands);
  const last = [...commands.matchAll(/(?:;|&&) *(?=(?:echo|printf) )/g)].at(-1);
  // If the last command holds no literal password, an earlier one set it in a variable, so the
  // masking must start there.
  const standsAlone =
    last && !isGroup && /:[^$]/.test(commands.slice(last.index).replace(':"$', ":$"));
  const start = standsAlone ? last.index : 0;
  return commands.slice(0, start) + commands.slice(start).replace(/:.*/, `:${MASK}`);
}

/** Makes a filter for a command's output, in which a private key may arrive in several pieces. */
export function keyContinuations(): (lines: readonly string[]) => string[] {
  const begin = new RegExp(`${KEY_BEGIN}\\s*$`);
  let inKey = false;
  return (lines) =>
    lines.map((line) => {
      const isKeyData = inKey && /^\s*[\w+/=]+\s*$/.test(line);
      const isHeader = inKey && /^\s*((Proc-Type|DEK-Info): .*)?$/.test(line);
      inKey = isKeyData || isHeader || begin.test(line);
      return isKeyData ? MASK : line;
    });
}
