import assert from "node:assert/strict";
import { open, stat, writeFile } from "node:fs/promises";
import { CommandError, defineStep, key, shellQuote } from "vmdb2-ts";
import type { Host, RunOptions, RunResult } from "vmdb2-ts";

export default defineStep({
  name: "host",
  summary: "Use the host.",
  keys: { host: key.text() },
  scripted: true,
  async run(_, { host }) {
    await runCommands(host);
    await failCommands(host);
    report(host);
    assert.ok((await stat(await host.memoryDirectory())).isDirectory());
    assert.deepEqual([host.isolated, host.signal.aborted], [true, false]);
    assert.equal(typeof host.umask, "number");
    assert.equal(await host.read(host.anonymous(["uname", "-n"])), "localhost");

    const path = host.scratchPath("late");
    assert.ok(path.startsWith(host.workDirectory));
    host.inBackground(writeFile(path, "late"));
    await host.settle();
    const file = await open(path);
    host.defer("close the file", () => file.close());
    assert.equal(await host.read(["sh", "-c", "cat <&3"], { files: [file.fd] }), "late");
  },
});

async function runCommands(host: Host): Promise<void> {
  const options: RunOptions = {
    env: { WORD: "one" },
    cleanEnv: true,
    cwd: "/usr",
    input: "two\n",
    capture: true,
    patience: 1,
    uninterruptible: true,
  };
  const script = 'read line; echo "$WORD $line $PWD"';
  const { stdout }: RunResult = await host.run(["/bin/sh", "-c", script], options);
  assert.equal(stdout.trim(), "one two /usr");

  const onLine = (line: string) => line === "hidden";
  const { output } = await host.script(`echo hidden; echo ${shellQuote("it's $x")}`, { onLine });
  assert.deepEqual(output, ["it's $x"]);

  const path = host.scratchPath("made");
  await host.runAll([
    ["mkdir", path],
    ["touch", `${path}/file`],
  ]);
  assert.equal(await host.read(["ls", path]), "file");
}

async function failCommands(host: Host): Promise<void> {
  assert.equal((await host.script("exit 3", { mayFail: true })).status, 3);
  const failing = host.script("echo a; echo b; exit 4", { label: "the label", tailLines: 1 });
  await assert.rejects(failing, (error) => {
    assert.ok(error instanceof CommandError);
    assert.match(error.message, /the label/);
    assert.deepEqual([error.status, error.output], [4, ["b"]]);
    return true;
  });
  assert.equal(new CommandError("it failed", 5, []).status, 5);
}

function report(host: Host): void {
  host.keepSecret("swordfish");
  assert.ok(host.isSecret("it is swordfish"));
  host.info("told swordfish");
  host.print("printed text");
  host.warn("warned text", "a hint");
  host.progress({ label: "counting", done: 1, total: 2 });
}
