// Tests the plugin with vmdb2-ts/testing, as its author would.
import assert from "node:assert/strict";
import { busyboxSteps, diskSteps, ImageReader, Sandbox } from "vmdb2-ts/testing";
import type { FileInfo, Outcome, RunOptions, StepData } from "vmdb2-ts/testing";

const box = new Sandbox({ plugins: ["./plugin.js"] });
try {
  box.write("source", "copied", 0o600);
  await testSystem();
  await testKeys();
  await testCommand();
  console.log("the plugin works");
} finally {
  await box.dispose();
}

async function testSystem(): Promise<void> {
  const steps: StepData[] = [
    { storage: "{{ output }}", root: "root" },
    { attach: "root" },
    ...busyboxSteps(),
    { host: "" },
    { system: box.path("source") },
    { unavailable: "root" },
  ];
  const { stdout, stderr }: Outcome = await box.build(steps, ["--verbose"]);
  for (const text of ["told ", "printed text", "warned text"])
    assert.ok((stdout + stderr).includes(text), text);
  assert.doesNotMatch(stdout + stderr, /swordfish/);

  const image = box.image("test.img", 1);
  assert.deepEqual([image.read("/cached"), image.read("/srv/app/copied")], ["cached\n", "copied"]);
  assert.deepEqual(image.list("/srv"), ["app"]);
  const file: FileInfo | undefined = image.stat("/srv/app/written");
  assert.ok(file);
  assert.deepEqual([file.type, file.mode, file.uid, file.gid], ["regular", 0o750, 12, 34]);
  assert.match(image.debugfs(`ncheck ${file.inode}`), /written/);
  assert.equal(image.stat("/link")?.target, "/srv/app/written");
  const second = new ImageReader(image.path, 2);
  assert.deepEqual([second.offset, second.probe().LABEL], [30 * 2 ** 20, "data"]);
}

async function testKeys(): Promise<void> {
  const unchanged = {
    keys: "text",
    body: "two\nlines",
    secret: "hunter2",
    tag: "root",
    mounted: "root",
    fresh: "again",
    path: "/values.json",
    file: "source",
    directory: box.directory,
    disk: "test.img",
    even: 4,
    colour: "red",
    mapping: { a: [1, true] },
  };
  const written = {
    title: "Ada",
    size: "1M",
    mode: "0640",
    umask: "027",
    list: 7,
    words: "a 'b c'",
  };
  const read = {
    name: "Ada",
    size: 2 ** 20,
    mode: 0o640,
    umask: 0o027,
    list: [7],
    words: ["a", "b c"],
  };
  const image = await box.steps([{ ...unchanged, ...written }]);
  assert.deepEqual(JSON.parse(image.read("/values.json") ?? ""), {
    ...unchanged,
    ...read,
    flag: true,
  });
}

async function testCommand(): Promise<void> {
  const steps = [...diskSteps({ size: "16M", type: "ext2" }), { needy: "" }];
  const { status, stderr } = await box.attempt(steps, ["--backend=staged"]);
  assert.equal(status, 1);
  for (const reason of [/firmware-absent/, /do magic/, /LUKS/]) assert.match(stderr, reason);

  const options: RunOptions = {
    input: "steps: [{echo: piped}]",
    env: { LANG: "C" },
    under: ["env"],
  };
  assert.match((await box.run(["--verbose", "-"], options)).stdout, /piped/);
  const spec = box.spec([{ echo: "hello" }], "echo.vmdb");
  assert.equal((await box.start(["--dry-run", spec])).exitCode, 0);
}
