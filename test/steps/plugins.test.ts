import { readdirSync, readFileSync } from "node:fs";
import Ajv from "ajv";
import { execa } from "execa";
import { load } from "js-yaml";
import { buildTest, expect, test, THOROUGH } from "../support/index.js";

const step = (
  name,
  { start = 'import { defineStep, key } from "vmdb2-ts"; export default' } = {},
) =>
  `${start} defineStep({ name: "${name}", summary: "Says ${name}.", keys: { ${name}: key.text().about("Words.") }, run(values, { host }) { host.info("${name} " + values.${name}); } });`;

test(
  "steps load from a file, a directory, a package and the spec's list, with no build",
  THOROUGH,
  async ({ box }) => {
    box.write(
      "one.ts",
      `import { word } from "./lib/word.js"; const typed: string = word; ${step("one")}`,
    );
    box.write("lib/word.ts", "enum W { A = 'a' }; export const word: string = W.A;");
    box.write("many/two.js", step("two"));
    box.write(
      "many/three.cjs",
      step("three", { start: 'const { defineStep, key } = require("vmdb2-ts"); module.exports =' }),
    );
    box.write("many/two.test.js", "throw new Error();");
    box.write(
      "node_modules/@a/four/package.json",
      '{"name": "@a/four", "type": "module", "exports": {"import": "./main.js"}}',
    );
    box.write("node_modules/@a/four/main.js", step("four"));
    box.write("specs/five.mjs", step("five"));
    box.write(
      "specs/a.vmdb",
      "plugins: [five.mjs, ../one.ts]\nsteps: [{one: a}, {two: b}, {three: c}, {four: d}, {five: e}]",
    );
    const { stdout, stderr } = await box.run([
      "--plugin=one.ts",
      "--plugin",
      "many",
      "--plugin=@a/four",
      "specs/a.vmdb",
    ]);
    expect([stderr, stdout.match(/(?<=^ {2})\w+ \w$/gm)]).toEqual([
      "",
      ["one a", "two b", "three c", "four d", "five e"],
    ]);
    expect((await box.run(["steps", "--plugin=one.ts"])).stdout).toMatch(
      /^mkfs +Create a filesystem[^]*^one +Says one.$/m,
    );
    expect((await box.run(["steps", "one", "--plugin=one.ts"])).stdout).toContain(
      "one (text; required)\n    Words.",
    );
    expect((await box.run(["schema", "--plugin=one.ts"])).stdout).toContain("#/definitions/one");
  },
);

test.for([
  ["const = ;", /cannot load the plugin \S+\/bad.ts: .*Unexpected/],
  ['throw new Error("no luck")', /cannot load the plugin \S+\/bad.ts:1: no luck/],
  ["export const a = 1", /the plugin \S+\/bad.ts exports no step/],
  [
    step("mkfs"),
    /the plugin \S+\/bad.ts defines the step "mkfs", which vmdb2-ts itself already defines/,
  ],
  [undefined, /cannot find the plugin bad.ts/],
])("a bad plugin is named: %#", async ([text, wanted], { box }) => {
  if (text) box.write("bad.ts", text);
  box.write("a.vmdb", "steps: [{echo: a}]\nplugins: bad.ts");
  const { status, stderr } = await box.run(["a.vmdb"]);
  expect([status, stderr]).toEqual([2, expect.stringMatching(wanted)]);
  expect(stderr).toMatch(/^a.vmdb:2:10: /);
});

test.for([
  ["run", "run() {\n  broken();\n}", 1],
  ["a phase", 'run(_, { during }) { during("checks", async () =>\n  broken()); }', 1],
  ["a teardown", 'run(_, { defer }) { defer("tidy", () =>\n  broken()); }', 1],
  ["check", "run() {}, check() {\n  broken();\n}", 2],
  ["checkPlan", "run() {}, checkPlan() {\n  broken();\n}", 2],
  ["effects", "run() {}, effects() {\n  broken();\n}", 2],
  ["needs", "run() {}, needs() {\n  broken();\n}", 2],
])(
  "an exception in a plugin's %s names its line, and the step's",
  async ([, body, exit], { box }) => {
    box.write(
      "my steps/bad.ts",
      `import { defineStep, key } from "vmdb2-ts";
    interface Unused { a: 1 }
    export default defineStep({ name: "bad", summary: "Fails.", keys: { bad: key.text() }, ${body} });`,
    );
    const { status, stderr } = await box.attempt([{ bad: "x" }], ["--plugin=my steps/bad.ts"]);
    expect([status, stderr]).toEqual([
      exit,
      expect.stringMatching(
        /^test.vmdb:2:\d+: step 1 \(bad\): .*my steps\/bad.ts:4: broken is not defined/,
      ),
    ]);
  },
);

buildTest("the guide's step is short, and passes its own test", THOROUGH, async () => {
  const source = readFileSync("examples/plugin/motd.ts", "utf8");
  expect(source.split("\n").length).toBeLessThan(30);
  for (const name of ["motd.ts", "motd.test.mjs"])
    expect(readFileSync("docs/plugins.md", "utf8")).toContain(
      readFileSync(`examples/plugin/${name}`, "utf8"),
    );
  expect(
    (await execa(process.execPath, ["motd.test.mjs"], { cwd: "examples/plugin" })).stdout,
  ).toMatch(/pass 1\n/);
});

test("the schema accepts every example, and refuses wrong specs", async ({ box }) => {
  const valid = new Ajv({ allowUnionTypes: true, strictTypes: false }).compile(
    JSON.parse((await box.run(["schema"])).stdout),
  );
  for (const name of readdirSync("examples", { recursive: true }).filter((file) =>
    file.endsWith(".vmdb"),
  ))
    expect(valid(load(readFileSync(`examples/${name}`, "utf8"))), name).toBe(true);
  const wrong = [
    { mkimg: "a" },
    { mkimg: "a", size: [] },
    { mkimg: "a", size: "1G", more: 1 },
    { mklabel: "mbr", device: "a" },
  ];
  expect(wrong.filter((one) => valid({ steps: [one] }))).toEqual([]);
});
