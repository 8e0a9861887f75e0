/** A quoted string, an escaped character, a comment, or what ends a simple command. */
const TOKEN = /'[^']*'|"(?:\\[^]|[^"\\])*"|\\[^]|(?<=^|\s)#.*|&&|\|\||[;\n]/g;
const PREFIX = String.raw`^\s*(?:(?:then|else|do|\{|\w+=\S*)\s+)*`;
/** A command that only prints its words, unless they go on into a file, a pipe or another command. */
const PRINTS = new RegExp(String.raw`${PREFIX}(?:echo|printf)\s(?:[^>|$\x60]|>&2|\$(?!\())*$`);
/** A command whose words are the names of packages. */
const INSTALLS = new RegExp(String.raw`${PREFIX}apt(?:-get)?\s[^>|$\x60]*$`);

/** The parts of a script that may do something: all but its comments, its messages and, unless `withApt`, its runs of apt. */
export function activeText(script: string, { withApt = false } = {}): string {
  const commands = script
    .replace(TOKEN, (token) => (token.startsWith("#") ? "" : /^[;\n&|]/.test(token) ? "\0" : token))
    .split("\0");
  return commands
    .filter((text) => !PRINTS.test(text) && (withApt || !INSTALLS.test(text)))
    .join("\n");
}

/** Whether the text holds `name` other than inside a longer word. */
export function holdsWord(text: string, name: string): boolean {
  const [start, end] = [/^[a-z\d]/i.test(name), /[a-z\d]$/i.test(name)];
  const literal = name.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  return new RegExp(
    `${start ? "(?<![a-zA-Z\\d])" : ""}${literal}${end ? "(?![a-zA-Z\\d])" : ""}`,
  ).test(text);
}
