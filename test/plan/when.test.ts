import { defineStep, key, rootfsFingerprint } from "vmdb2-ts";
import { expect, planText, problemsOf, test } from "../support/index.js";

const specOf = (...steps) => JSON.stringify({ steps }, null, 1);
const namesIn = async (steps, options = {}) =>
  (await planText(specOf(...steps), options)).steps.map(({ name }) => name);

test.for([
  [true, "", true],
  [false, "", false],
  ["{{ v }}", "false", false],
  ["{{ v }}", "Yes", true],
  ["{{ v }}", "", false],
  ["{{ not v }}", "false", true],
  ["{{ not v }}", "true", false],
  ["{{ v and true }}", "0", false],
  ["{{ v or false }}", "off", false],
  ["{{ v == true }}", "true", true],
  ["{{ v == 'no' }}", "no", true],
  ["{{ v in ['a', 'b'] }}", "c", false],
  ["{% if v %}true{% endif %}\n", "false", false],
  ["{{ other is defined }}", "", false],
])("when: %j with v=%j is %s", async ([when, v, kept]) => {
  expect(await namesIn([{ echo: "a", when }], { variables: { v } })).toEqual(kept ? ["echo"] : []);
});

test("other templates take the text false for true, as Jinja2 does", async () => {
  const spec = specOf({ echo: "{{ not v }}", when: "{{ not v }}" });
  const { steps } = await planText(spec, { variables: { v: "false" } });
  expect(steps[0].values.echo).toBe("False");
});

test.for(["board == 'a'", null, [true], "{{ missing }}"])("when: %j is an error", async (when) => {
  const problems = await problemsOf(specOf({ echo: "a", when }));
  expect(problems).toMatchObject([{ severity: "error", place: { line: 5 } }]);
});

test("a step that is left out needs no variables or files, and is listed", async ({ box }) => {
  box.write("inner.vmdb", specOf({ echo: "in", when: "{{ on }}" }, { echo: "always" }));
  const spec = box.spec([
    { echo: "{{ undefined }}", when: false },
    { include: "absent.vmdb", when: false },
    { include: "inner.vmdb", variables: { on: false }, when: true },
  ]);
  const { stdout, stderr } = await box.run(["--dry-run", spec]);
  expect([stderr, stdout]).toEqual([
    "",
    expect.stringMatching(/^ +1\. echo: always\ntest.vmdb:2: echo is left out/),
  ]);
  const [line] = (await box.run(["--dry-run", "--json", spec])).stdout.split("\n");
  expect(JSON.parse(line).omitted.map(({ name }) => name)).toEqual(["echo", "include", "echo"]);
});

test("a step that is left out defines no tag", async () => {
  const kpartx = (when) => ({ kpartx: "a.img", tags: ["root"], when });
  expect(await problemsOf(specOf(kpartx(false), kpartx(true), { mount: "root" }))).toEqual([]);
  const [{ hint }] = await problemsOf(specOf(kpartx(false), { mount: "root" }));
  expect(hint).toMatch(/kpartx step on line 3, but that step's "when" is false/);
});

test("a true when changes no tarball's fingerprint", async () => {
  const of = async (more) =>
    rootfsFingerprint(
      (await planText(specOf({ echo: "a", unless: "rootfs_unpacked", ...more }))).steps,
    );
  expect(await of({ when: true })).toBe(await of({}));
});

const own = (name, ...more) =>
  defineStep({
    name,
    summary: "A user's step.",
    keys: Object.fromEntries([name, ...more].map((at) => [at, key.text()])),
    run: () => undefined,
  });
const MOUNT = [{ kpartx: "a.img", tags: ["root"] }, { mount: "root" }];

test.for([
  [own("system"), { system: "anything" }],
  [own("cron", "when"), { cron: "job", when: "daily" }],
  [own("cron", "when"), { cron: "job", when: "false" }],
  [own("when"), { when: "false" }],
  [own("deploy", "services", "enable"), { services: "root", enable: "a", deploy: "b" }],
  [own("enable", "services"), { services: "root", enable: "a" }],
  [own("preseed", "apt", "tag"), { apt: "install", tag: "root", preseed: "a" }],
])("a user's step keeps its name and keys: %#", async ([step, written]) => {
  const { steps, problems } = await planText(specOf(...MOUNT, written), { steps: [step] });
  expect([problems, steps[2].definition, steps[2].values]).toEqual([[], step, written]);
});

test("a newer step does not take over a step that has its name as a stray key", async () => {
  expect(await namesIn([...MOUNT, { system: "root", hostname: "a", echo: "b" }])).toContain("echo");
});

test("a user's step does not take over a newer step that has its name as a key", async () => {
  const steps = [...MOUNT, { hostname: "a", system: "root" }, { hostname: "b" }];
  expect((await namesIn(steps, { steps: [own("hostname")] })).slice(2)).toEqual([
    "system",
    "hostname",
  ]);
});
