import { expect, test } from "../support/index.js";

test("prints only when verbose, and its teardowns in reverse", async ({ box }) => {
  const steps = [
    { echo: "one", teardown: "-one" },
    { echo: "two", teardown: "-two" },
  ];
  const printed = async (flags) =>
    (await box.build(steps, flags)).stdout.split("\n").filter((line) => /^-?(one|two)$/.test(line));
  expect(await printed(["-v"])).toEqual(["one", "two", "-two", "-one"]);
  expect(await printed([])).toEqual([]);
});
