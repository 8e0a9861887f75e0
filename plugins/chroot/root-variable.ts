/** A here-document whose delimiter is quoted, so that the shell expands nothing in it. */
const LITERAL_DOCUMENT = /<<-?[ \t]*(?:['"]([\w.-]+)['"]|\\(\w+))(.*)\n[^]*?^\t*\1\2$/gm;

/** An escaped character, a comment, or a quoted string. */
const QUOTED = /\\[^]|(?<=^|\s)#.*|'[^']*'|"(?:\\[^]|[^"\\])*"/gm;

/** A use that gives no default. */
const USE = /\$ROOT\b|\$\{ROOT(?!\w|:?[-=+])/;

/** An assignment, or a command that may make one. */
const SETS =
  /\bROOT:?=|\b(?:for|read|getopts)\b[^\n;$]*\bROOT\b|(?:^|[;&|{(]|then|do)\s*(?:\.|source|eval)\s/m;

/** Whether a script expands `$ROOT`, and does nothing that could set it. */
export function expectsRoot(script: string): boolean {
  if (!USE.test(script)) return false;
  const commands = script.replace(LITERAL_DOCUMENT, "$3");
  const expanded = commands.replace(QUOTED, (text) =>
    text.startsWith('"') ? text.replace(/\\[^]/g, "") : "",
  );
  return USE.test(expanded) && !SETS.test(expanded);
}
