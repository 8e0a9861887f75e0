// Builds from code, as a program could with version 0.1.0.
import assert from "node:assert/strict";
import { statSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { build, BuildError, BuildFailure, formatProblem, plan, SpecError } from "vmdb2-ts";
import type {
  BuildEvent,
  BuildOptions,
  BuildResult,
  BuiltImage,
  Plan,
  Problem,
  StepTime,
} from "vmdb2-ts";
import { diskSteps, type StepData } from "vmdb2-ts/testing";
import { lifecycle } from "./lifecycle.js";

const events: BuildEvent[] = [];

await testPlan();
await testBuild();
await testFailures();
console.log("the program works");

function optionsFor(...steps: StepData[]): BuildOptions {
  const lines = steps.map((step) => `- ${JSON.stringify(step)}\n`);
  return {
    spec: { name: "a.vmdb", text: `steps:\n${lines.join("")}` },
    steps: lifecycle,
    onEvent: (event) => events.push(event),
  };
}

async function testPlan(): Promise<void> {
  writeFileSync("file.vmdb", "steps:\n- visit: '{{ who }}'\n- visit: note\n");
  const { steps, settings, problems, secrets }: Plan = await plan({
    spec: "file.vmdb",
    plugins: ["./plugin.js"],
    variables: { who: "Ada", password: "hunter2" },
    image: "old.img",
  });
  assert.deepEqual(
    steps.map(({ values }) => values.visit),
    ["Ada", "note"],
  );
  assert.equal(settings.image, "old.img");
  assert.deepEqual(
    problems.map(({ message }) => message),
    ["a note after 1 step(s)"],
  );
  assert.doesNotMatch(secrets.mask("it is hunter2"), /hunter2/);
}

async function testBuild(): Promise<void> {
  writeFileSync("guest.vmdb", "steps:\n- visit: '{{ guest }}'\n");
  const skipped = { visit: "Grace", unless: "rootfs_unpacked" };
  const { images, files, steps, seconds }: BuildResult = await build({
    ...optionsFor(
      ...diskSteps(),
      { borrow: "guest.vmdb" },
      { describe: "" },
      { echo: "hello" },
      skipped,
    ),
    output: "disk.img.gz",
    rootfsTarball: "root.tar",
    backend: "loop",
    format: "raw",
    compress: "gzip",
    checksum: true,
    bmap: false,
    sbom: undefined,
    seed: "seed",
    cache: true,
    cacheDir: "cache",
    cacheSize: 2 ** 30,
    aptOption: ["Acquire::Retries=1"],
    verify: true,
    keepFailed: false,
    debugShell: false,
  });
  assert.ok(images[0]);
  const { path, bytes, allocatedBytes }: BuiltImage = images[0];
  assert.equal(bytes, statSync(path).size);
  assert.ok(allocatedBytes > 0);
  assert.deepEqual(
    files.map((file) => basename(file)),
    ["disk.img.gz.sha256"],
  );
  const last: StepTime | undefined = steps.at(-1);
  assert.ok(last?.skipped && last.seconds <= seconds);
  assert.equal(last.number, steps.length);
  assert.match(last.title, /visit/);

  const log = events.map(describe).join("\n");
  assert.match(log, /^start 1\/9 mkimg[^]*^end 1\/9/m);
  assert.match(log, /^command .*parted/m);
  assert.match(log, /^print hello/m);
  assert.match(log, /"rootfsTarball":"root.tar","backend":"loop"/);
  assert.match(log, /list the visits\ninfo visits: Ada, Grace \(skipped\)/);
}

async function testFailures(): Promise<void> {
  const strict = plan({ ...optionsFor({ visit: "warning" }, { visit: "error" }), strict: true });
  await assert.rejects(
    strict,
    (error) => error instanceof SpecError && error.problems.length === 2,
  );

  await assert.rejects(build(optionsFor({ visit: "failure" })), (error) => {
    assert.ok(error instanceof BuildFailure && error.problems[0]);
    const { severity, message, hint, place, excerpt, step, output }: Problem = error.problems[0];
    assert.deepEqual(
      [severity, message, hint, output],
      ["error", "it failed", "a hint", undefined],
    );
    assert.deepEqual([place?.file, place?.line, step?.name], ["a.vmdb", 2, "visit"]);
    assert.match(excerpt ?? "", /failure/);
    assert.match(formatProblem(error.problems[0]), /^a\.vmdb:2:\d+: .*it failed/);
    return true;
  });
  const signal = AbortSignal.abort();
  await assert.rejects(build({ ...optionsFor({ visit: "Ada" }), signal }), BuildFailure);

  const error = new BuildError("no", { hint: "h", output: ["o"], key: "k", cause: "c" });
  assert.deepEqual([error.hint, error.output, error.key, error.cause], ["h", ["o"], "k", "c"]);
  const names = [error.name, new SpecError([]).name, new BuildFailure([]).name];
  assert.deepEqual(names, ["BuildError", "SpecError", "BuildFailure"]);
}

function describe(event: BuildEvent): string {
  switch (event.type) {
    case "step-start":
      return `start ${event.number}/${event.of} ${event.title}`;
    case "step-end":
      return `end ${event.number}/${event.of} ${event.seconds}`;
    case "progress":
      return `progress ${event.label} ${event.done}/${event.total}`;
    case "command":
      return `command ${event.command}`;
    case "output":
      return `output ${event.lines.join()}`;
    case "print":
      return `print ${event.text}`;
    case "info":
      return `info ${event.message}`;
    case "pause":
      return "pause";
    case "problem":
      return `problem ${event.problem.message}`;
    case "teardown":
      return `teardown ${event.number} ${event.label}`;
  }
}
