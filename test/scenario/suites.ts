const block = (...lines) => `${lines.map((line) => `    ${line}\n`).join("")}\nSome prose.\n\n`;

/** Every script notes what it saw in $SRCDIR/trace. */
const COMMON = block(
  "IMPLEMENTS GIVEN note (.*)",
  'echo "$MATCH_1" >>"$SRCDIR/trace"',
  ...["WHEN", "THEN", "FINALLY", "ASSUMING"].flatMap((kind) => [
    `IMPLEMENTS ${kind} (pass|fail) ?(.*)`,
    `echo "${kind} $MATCH_2" >>"$SRCDIR/trace"`,
    '[ "$MATCH_1" != fail ]',
  ]),
);
const VERDICTS = [
  block("SCENARIO good", "GIVEN note a", "AND   note  b", "...  and   c"),
  block("WHEN Pass x", "THEN pass y", "FINALLY pass z"),
  block(
    "SCENARIO bad",
    "FINALLY pass first",
    "THEN fail here",
    "AND pass never",
    "FINALLY fail second",
    "AND pass never",
  ),
  block("SCENARIO unsure", "THEN pass never", "ASSUMING fail it", "FINALLY pass never"),
  block("SCENARIO sure", "ASSUMING pass it", "THEN pass last"),
].join("");
const one = (statement, ...implementation) =>
  block("SCENARIO only", `THEN ${statement}`) + block(...implementation);
const SEEN = '>>"$SRCDIR/trace"';

/** For each suite: its text, its options, and then the trace and the verdicts; or "refused". */
export const SUITES = {
  "verdicts and order": [
    VERDICTS,
    [],
    "a|b and c|WHEN x|THEN y|FINALLY z|THEN here|FINALLY first|FINALLY second|ASSUMING it|ASSUMING it|THEN last",
    { failed: ["bad"], skipped: ["unsure"] },
  ],
  "--stop-on-first-fail": [
    VERDICTS,
    ["--stop-on-first-fail", "--run=BAD", "--run=good"],
    "THEN here|FINALLY first|FINALLY second",
    { failed: ["bad"] },
  ],
  "--require-assumptions": [
    VERDICTS,
    ["--require-assumptions", "--run", "unsure"],
    "ASSUMING it",
    { failed: ["unsure"] },
  ],
  "--no-act": [VERDICTS, ["--no-act"], "", {}],
  "--allow-missing-steps": [
    `${block("SCENARIO lacking", "THEN unheard of")}${block("SCENARIO whole", "THEN pass it")}`,
    ["--allow-missing-steps"],
    "THEN it",
    {},
  ],
  "the environment": [
    one(
      "look",
      "IMPLEMENTS THEN look",
      `echo "$A \${OUTSIDE-clean} $LC_ALL $TERM \${HOME#$DATADIR} $(ls -A "$DATADIR") $(twice x)" ${SEEN}`,
      '[ "$PWD" = "$DATADIR" ]',
    ),
    ["--env", 'A="b=c"', "--cd-datadir", "--shell-library", "library.sh"],
    '"b=c" clean C dumb /HOME HOME xx',
    {},
  ],
  "a shell that stops at errors": [
    one("go", "IMPLEMENTS THEN go", "false", `echo on ${SEEN}`),
    [],
    "",
    { failed: ["only"] },
  ],
  "--shell and --shell-arg": [
    one("go", "IMPLEMENTS THEN go", "false", `echo "\${BASH_VERSION:+bash}" ${SEEN}`),
    ["--shell=bash", "--shell-arg=-u"],
    "bash",
    {},
  ],
  "Python's expressions": [
    one(
      "ab ab ]",
      String.raw`IMPLEMENTS THEN \A(?P<w>\w+)   (?P=w)(x)? []a]\Z`,
      `echo "$MATCH_1,$MATCH_2" ${SEEN}`,
    ),
    [],
    "ab,",
    {},
  ],
  "examples and nested blocks": [
    `${block("EXAMPLE", "anything at all")}* a list\n\n        not a statement\n\nProse.\n\n${block("SCENARIO only", "THEN pass it")}`,
    [],
    "THEN it",
    {},
  ],
  "a partial match": [one("go on", "IMPLEMENTS THEN go", "true"), [], "refused"],
  "two implementations": [one("pass it", "IMPLEMENTS THEN pass it", "true"), [], "refused"],
  "no THEN": [block("SCENARIO only", "GIVEN note a"), [], "refused"],
  "a name used twice": [block("SCENARIO a", "THEN pass", "SCENARIO a", "THEN pass"), [], "refused"],
  "an unknown keyword": [block("SCENARIO a", "THEN pass", "BUT more"), [], "refused"],
  "an unknown --run": [VERDICTS, ["--run=none"], "refused"],
};

/** Writes a suite as two files, and returns the arguments that run it. */
export function writeSuite(box, name) {
  const [text, options] = SUITES[name];
  box.write("a.md", `# A suite\n\n${text}`);
  box.write("b.md", `# How\n\n${COMMON}`);
  box.write("library.sh", 'twice() { echo "$1$1"; }\n');
  box.write("trace", "");
  return [...options, "a.md", "b.md"];
}
