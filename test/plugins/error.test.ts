import { expect, test } from "../support/index.js";

test("fails the build; its own teardown runs, and no later step does", async ({ box }) => {
  const { status, stdout, stderr } = await box.attempt(
    [{ echo: "one", teardown: "-one" }, { error: "two", teardown: "-two" }, { echo: "three" }],
    ["-v"],
  );
  expect(stdout.split("\n").filter((line) => /^-?(one|two|three)$/.test(line))).toEqual([
    "one",
    "two",
    "-two",
    "-one",
  ]);
  expect([status, stderr.split("\n")[0]]).toEqual([1, "test.vmdb:3:7: step 2 (error): two"]);
});

test("needs only its message", async ({ box }) => {
  const { status, stderr } = await box.attempt([{ error: "stop here" }]);
  expect([status, stderr.split("\n")[0]]).toEqual([1, "test.vmdb:2:7: step 1 (error): stop here"]);
});
