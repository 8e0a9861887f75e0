import fc from "fast-check";
import { SpecError } from "vmdb2-ts";
import { makePlan } from "../../src/plan/make-plan.js";
import { Registry } from "../../src/steps/registry.js";
import { expect, planText, problemsOf, test, THOROUGH } from "../support/index.js";

const registry = await Registry.load();
const planBytes = async (bytes) =>
  (await makePlan({ name: "t.vmdb", bytes }, registry, { output: "out.img" })).steps.map(
    ({ values }) => values,
  );
const MOUNTED = "steps:\n  - {kpartx: a.img, tags: [r]}\n  - mount: r\n";
const last = async (step) => (await planText(`${MOUNTED}  - ${step}\n`)).steps.at(-1).values;

const SPEC = `${MOUNTED}  - create-file: /home/my café/naïve ☃\n    contents: |+\n      één\n      two\n\n`;
const utf16 = (text) => Buffer.from(text, "utf16le");

test.for([
  ["a byte-order mark", Buffer.from(`\ufeff${SPEC}`)],
  ["CRLF", Buffer.from(SPEC.replaceAll("\n", "\r\n"))],
  ["CR", Buffer.from(SPEC.replaceAll("\n", "\r"))],
  ["UTF-16LE", utf16(`\ufeff${SPEC.replaceAll("\n", "\r\n")}`)],
  ["UTF-16BE", utf16(`\ufeff${SPEC}`).swap16()],
  ["UTF-16 without a mark", utf16(SPEC)],
  ["document markers", Buffer.from(`%YAML 1.1\n---\n${SPEC}...\n`)],
])("a spec saved with %s gives the same plan", async ([, bytes]) => {
  expect((await planBytes(bytes)).at(-1)).toMatchObject({
    "create-file": "/home/my café/naïve ☃",
    contents: "één\ntwo\n",
  });
});

test("one line of JSON is a spec", async () => {
  const json = JSON.stringify({ steps: [{ echo: "a\tb\nc" }] }).replace("a", "\\u00e9");
  expect(await planBytes(Buffer.from(json))).toEqual([{ echo: "é\tb\nc", teardown: undefined }]);
});

test.for(["2024", "0755", "1.10", "yes", "1:30", "2024-01-02", "1e3", "0x10"])(
  "%s stays as written where text is meant",
  async (label) => {
    const spec = MOUNTED.replace("mount: r", `{mkfs: ext4, partition: r, label: ${label}}`);
    expect((await planText(spec)).steps.at(-1).values.label).toBe(label);
  },
);

test("an empty value is empty text, or the default", async () => {
  expect(await last("create-file: /a\n    contents:\n    perm:")).toMatchObject({
    contents: "",
    perm: 0o644,
  });
});

test("YAML 1.1 booleans are understood", async () => {
  expect(await last("{apt: install, tag: r, recommends: no, clean: On}")).toMatchObject({
    recommends: false,
    clean: true,
  });
});

test("anchors and merge keys work, and a step's own keys win", async () => {
  const spec = `common: &file {contents: x, uid: 1, gid: 1}\nmore: &more {uid: 2, perm: 0600}\n${MOUNTED}  - {gid: 3, <<: [*file, *more], create-file: /a}\n`;
  const { steps, problems } = await planText(spec);
  expect(steps.at(-1).values).toEqual({
    "create-file": "/a",
    contents: "x",
    uid: 1,
    gid: 3,
    perm: 0o600,
  });
  expect(problems).toEqual([]);
});

test("brackets and quotes may continue with as little indentation as vmdb2 allows", async () => {
  expect(
    (await last("apt: install\n    tag: r\n    packages: [\n    a,\nb\n    ]")).packages,
  ).toEqual(["a", "b"]);
  expect((await last('echo: "a\n  b"')).echo).toBe("a b");
});

test("the last duplicate key wins, with a warning", async () => {
  const { steps, problems } = await planText("steps:\n  - echo: a\n    echo: b\n");
  expect(steps[0].values.echo).toBe("b");
  expect(problems).toMatchObject([{ severity: "warning", place: { line: 3 } }]);
});

test.for([
  ["tabs", "steps:\n\t- echo: a\n", 2, /tab/],
  ["an unquoted template", "steps:\n  - echo: a\n  - mkimg: {{ output }}\n", 3, /quote a value/],
  [
    "an unquoted template with a suffix",
    "steps:\n  - mkimg: {{ output }}.img\n",
    2,
    /quote a value/,
  ],
  ["a Makefile", "all: image\n\tvmdb2 a.vmdb\n", 2, /Makefile/],
  ["a script", "#!/bin/sh\necho hello\n", 2, /script/],
  ["an open quote", 'steps:\n  - echo: "a\n  - echo: b\n', 2, /still open/],
  ["two documents", "steps: [{echo: a}]\n---\nsteps: []\n", 3, /one YAML document/],
  ["no steps", "steps:\n", 1, /list of steps/],
  ["nothing", "# comment\n", 1, /empty/],
  ["an alias of itself", "steps: &a [*a]\n", 1, /anchor/],
  ["binary data", "steps:\n\0\0\0", 2, /not a UTF-8/],
])("the message for %s names the cause and the line", async ([, text, line, cause]) => {
  const [{ place, message, hint }] = await problemsOf(text);
  expect(`${message} ${hint}`).toMatch(cause);
  expect(place.line).toBe(line);
});

test("a legacy code page is named, not guessed", async () => {
  await expect(planBytes(Buffer.from("steps:\n  - echo: café\n", "latin1"))).rejects.toThrow(
    /t.vmdb:2:\d+: .*legacy code page/,
  );
});

const echo = (template) => JSON.stringify({ steps: [{ echo: template }] });
const bomb = Array.from(
  { length: 12 },
  (_, n) => `a${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]`,
).join("\n");

test.for([
  ["size", `steps: []\n#${"x".repeat(5 << 20)}`],
  ["nesting", `steps: ${"[".repeat(100_000)}`],
  [
    "nesting through aliases",
    `a0: &a0 x\n${Array.from({ length: 100 }, (_, n) => `a${n + 1}: &a${n + 1} [*a${n}]`).join("\n")}`,
  ],
  ["alias expansion", `a0: &a0 x\n${bomb}\nsteps: *a12`],
  ["aliases of long text", `a: &a ${"x".repeat(1 << 20)}\nsteps:\n${"  - echo: *a\n".repeat(100)}`],
  ["a repeated string", echo("{{ 'x' * 999999999 }}")],
  ["a long range", echo("{{ range(999999999) }}")],
  [
    "nested loops",
    echo(
      "{% for a in range(999) %}{% for b in range(999) %}{% for c in range(999) %}{% endfor %}{% endfor %}{% endfor %}",
    ),
  ],
  ["doubling text", echo(`{% set a = 'xx' %}${"{% set a = a ~ a %}".repeat(40)}`)],
  ["doubling lists", echo(`{% set a = [1] %}${"{% set a = [a, a] %}".repeat(40)}{{ a }}`)],
  ["padding", echo("{{ 'x'.zfill(999999999) }}{{ 'x' | center(999999999) }}")],
  [
    "branching macros",
    echo(
      "{% macro m(n) %}{% if n %}{{ m(n - 1) }}{{ m(n - 1) }}{% endif %}{% endmacro %}{{ m(60) }}",
    ),
  ],
  ["template length", echo("{{ 1 }}".repeat(200_000))],
])("the limit on %s holds", async ([, text]) => {
  expect((await problemsOf(text)).at(-1).message).toContain("the limit");
});

test("10,000 steps are within the limits", async () => {
  const steps = Array.from(
    { length: 10_000 },
    (_, n) => `  - create-file: /f${n}\n    contents: "{{ output }} ${n}"\n`,
  );
  expect((await planText(MOUNTED + steps.join(""))).steps.at(-1).values.contents).toBe(
    "out.img 9999",
  );
});

test("damaged specs give only our own errors, each with a place", THOROUGH, async () => {
  const piece = fc.constantFrom(
    ..."{}[]&*!|>%#:-,?'\"\t\n \\\0é",
    "{{",
    "}}",
    "{%",
    "%}",
    "<<: ",
    "---\n",
    "{% if ",
    "| int",
    "__proto__",
    "!!binary ",
    "shell: ",
    "[1:",
    "(",
  );
  const edit = fc.tuple(fc.nat(), fc.nat(4), piece);
  const seed = `${SPEC}  - &s {echo: "{% for a in [1, 2] %}{{ output[a:] | upper }}{% endfor %}"}\n  - *s\n  - {grub: bios, tag: r, timeout: 5}\n`;
  const damaged = fc
    .array(edit, { minLength: 1, maxLength: 5 })
    .map((edits) =>
      Buffer.from(
        edits.reduce(
          (text, [at, cut, insert]) =>
            text.slice(0, at % text.length) + insert + text.slice((at % text.length) + cut),
          seed,
        ),
      ),
    );
  await fc.assert(
    fc.asyncProperty(
      fc.oneof({ arbitrary: damaged, weight: 9 }, { arbitrary: fc.uint8Array(), weight: 1 }),
      async (bytes) => {
        try {
          await planBytes(bytes);
        } catch (error) {
          if (!(error instanceof SpecError)) throw error;
          for (const { place } of error.problems) expect(place.line).toBeGreaterThan(0);
        }
      },
    ),
    { numRuns: 5000 },
  );
});
