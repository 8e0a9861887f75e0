import { tableOfTimes } from "../../src/cli/times.js";
import { expect, test } from "../support/index.js";

test("the table of times accounts for the whole build, skipped steps included", () => {
  const steps = [
    { number: 1, title: "mkimg a", seconds: 4, skipped: false },
    { number: 2, title: "debootstrap trixie", seconds: 54, skipped: true },
    { number: 3, title: "apt install", seconds: 0.001, skipped: true },
  ];
  expect(tableOfTimes(steps, 12, 78)).toEqual([
    "    4.0s  1. mkimg a",
    "   54.0s  2. debootstrap trixie (skipped)",
    " skipped  3. apt install",
    "   12.0s  completing and checking the system",
    "    8.0s  teardowns, and writing and checking the image",
  ]);
});

test("the plan shows a size as it was written", async ({ box }) => {
  const steps = [{ mkimg: "{{ output }}", size: "{{ 1 + 1 }}G" }];
  expect((await box.attempt(steps, ["--dry-run"])).stdout).toContain("size: 2G");
});

test("--install-deps says once what it installs", async ({ box }) => {
  box.write("bin/apt-get", "#!/bin/sh\n", 0o755);
  box.write("bin/sudo", "#!/bin/sh\n", 0o755);
  box.write(
    "odd.mjs",
    `import { defineStep, key, tool } from "vmdb2-ts";
export default defineStep({
  name: "odd", summary: "Needs a tool.", keys: { odd: key.text() },
  needs: () => [tool("no-such-tool", "no-such-package")], run() {},
});`,
  );
  const { stdout } = await box.attempt([{ odd: "" }], ["--install-deps", "--plugin=./odd.mjs"], {
    env: { PATH: `${box.path("bin")}:${process.env.PATH}` },
  });
  expect(stdout).toBe("  installing on this host: no-such-package");
});
