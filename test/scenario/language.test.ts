import { readdirSync, readFileSync } from "node:fs";
import fc from "fast-check";
import { SpecError } from "vmdb2-ts";
import { bindSuite } from "../../src/scenario/bind.js";
import { codeBlocks } from "../../src/scenario/blocks.js";
import { parseSuite } from "../../src/scenario/parse.js";
import { expect, sh, test } from "../support/index.js";
import { SUITES, writeSuite } from "./suites.js";

const traceOf = (box) => readFileSync(box.path("trace"), "utf8").trim().replaceAll("\n", "|");

test.for(Object.keys(SUITES))("%s", async (name, { box }) => {
  const [, , trace, { failed = [], skipped = [] } = {}] = SUITES[name];
  const { status, stdout, stderr } = await box.run(["scenarios", ...writeSuite(box, name)], {
    env: { OUTSIDE: "dirty" },
  });
  const named = (verdict) => stdout.match(new RegExp(`(?<=^${verdict}: )\\w+`, "gm")) ?? [];
  expect([status, traceOf(box), named("failed"), named("skipped")], stderr).toEqual(
    trace === "refused" ? [2, "", [], []] : [failed.length, trace, failed, skipped],
  );
  expect(readdirSync(box.path("tmp"))).toEqual([]);
});

test("fenced blocks count too; a failure names all there is to know, in JUnit as well", async ({
  box,
  needs,
}) => {
  needs("/usr/bin/python3");
  box.write(
    "a.md",
    "```yaml\nsteps: []\n```\n\n```\nSCENARIO a <&> b\nTHEN it breaks\n```\n\n~~~sh\nIMPLEMENTS THEN it breaks\nprintf 'bro\\033[1mken\\001\\n'; exit 3\n~~~\n",
  );
  const { stderr } = await box.run(["scenarios", "--junit=out/junit.xml", "a.md"]);
  expect(stderr).toMatch(
    /^a.md:7:1: scenario "a <&> b": THEN it breaks: the script failed with exit status 3\n[^]*> broken/,
  );
  const read =
    "import xml.etree.ElementTree as E; c = E.parse('out/junit.xml').find('*/testcase'); print(c.get('name'), 'broken' in c.find('failure').text)";
  expect(sh(`/usr/bin/python3 -c "${read}"`, box.directory)).toBe("a <&> b True");
});

test("--jobs runs scenarios side by side, and a signal still runs FINALLY", async ({ box }) => {
  const scenario = (name) =>
    `    SCENARIO ${name}\n    THEN ${name} waits\n    FINALLY ${name} ends\n`;
  box.write(
    "a.md",
    `${scenario("a")}${scenario("b")}    IMPLEMENTS THEN (.) waits\n    touch $MATCH_1.up; sleep 600\n    IMPLEMENTS FINALLY (.) ends\n    touch $MATCH_1.down\n`,
  );
  const running = box.start(["scenarios", "--jobs=2", "a.md"]);
  const marks = (suffix) => readdirSync(box.directory).filter((name) => name.endsWith(suffix));
  await expect.poll(() => marks(".up"), { timeout: 60_000 }).toHaveLength(2);
  running.kill("SIGTERM");
  expect([(await running).exitCode, marks(".down"), readdirSync(box.path("tmp"))]).toEqual([
    143,
    ["a.down", "b.down"],
    [],
  ]);
});

test("any document gives a suite or the product's own errors", () => {
  const word = fc.constantFrom(
    ..."SCENARIO GIVEN THEN AND ... IMPLEMENTS EXAMPLE FINALLY a (a) ( [ \\ ``` * >".split(" "),
  );
  const line = fc
    .tuple(fc.constantFrom("", "    ", "    ", "\t"), fc.array(word, { maxLength: 4 }))
    .map(([indent, words]) => indent + words.join(" "));
  fc.assert(
    fc.property(fc.array(line, { maxLength: 12 }), (lines) => {
      try {
        expect(
          bindSuite(parseSuite(codeBlocks("a.md", lines.join("\n"))), {}).scenarios,
        ).not.toEqual([]);
      } catch (error) {
        expect(error).toBeInstanceOf(SpecError);
      }
    }),
    { numRuns: 1000 },
  );
});

test("the smoke documents and the manual's are whole", async ({ box }) => {
  const smoke = readdirSync("smoke")
    .filter((name) => name.endsWith(".md"))
    .map((name) => `${process.cwd()}/smoke/${name}`);
  box.write(
    "manual.md",
    /````markdown\n([^]*?)````|```markdown\n([^]*?)```/
      .exec(readFileSync("docs/scenarios.md", "utf8"))
      .slice(1)
      .join(""),
  );
  expect(await box.run(["scenarios", "--no-act", ...smoke, "manual.md"])).toMatchObject({
    status: 0,
    stderr: "",
  });
});
