import { readFileSync } from "node:fs";
import { execa } from "execa";
import { beforeAll } from "vitest";
import { Sandbox } from "vmdb2-ts/testing";
import { SUITES, writeSuite } from "../scenario/suites.js";
import { expect, sh, test } from "../support/index.js";
import { install } from "./support.js";

let theirs;

// Unpacked, not installed: it would take the name of Node's yarn.
beforeAll(() => {
  theirs = new Sandbox();
  if (sh("apt-cache show cmdtest 2>/dev/null || true")) {
    install("python3-cliapp", "python3-markdown", "python3-ttystatus");
    sh("apt-get download cmdtest; dpkg --extract cmdtest_*.deb .", theirs.directory);
  }
  return () => theirs.dispose();
});

test.for(Object.keys(SUITES))("Yarn agrees on %s", async (name, { box, needs }) => {
  needs(theirs.path("usr/bin/yarn"));
  const trace = () => readFileSync(box.path("trace"), "utf8");
  const env = { OUTSIDE: "dirty", PYTHONPATH: theirs.path("usr/lib/python3/dist-packages") };
  // Only on a terminal does it say which scenarios it skipped.
  const command = [
    "/usr/bin/python3",
    theirs.path("usr/bin/yarn"),
    "--verbose",
    ...writeSuite(box, name),
  ].map((word) => `'${word}'`);
  const yarn = await execa("script", ["-qec", command.join(" "), "/dev/null"], {
    cwd: box.directory,
    env,
    reject: false,
    stdin: "ignore",
  });
  const expected = {
    ok: yarn.exitCode === 0,
    trace: trace(),
    failed: yarn.stdout.match(/(?<=^ {4}- )\w+/gm),
    skipped: yarn.stdout.match(/(?<=Skipping ")\w+/g),
  };
  const { status, stdout } = await box.run(["scenarios", ...writeSuite(box, name)], { env });
  expect(
    {
      ok: status === 0,
      trace: trace(),
      failed: stdout.match(/(?<=^failed: )\w+/gm),
      skipped: stdout.match(/(?<=^skipped: )\w+/gm),
    },
    yarn.stdout,
  ).toEqual(expected);
});
