import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { buildTest, diskSteps, expect, onHost } from "../support/index.js";

buildTest("the script runs on the host, in the working directory, with $ROOT", async ({ box }) => {
  box.write("here", "text");
  expect((await box.steps([onHost("cp here $ROOT/there")])).read("/there")).toBe("text");
});

buildTest("bytes written into {{ output }} while it is mounted survive", async ({ box }) => {
  const loader = randomBytes(600_000);
  box.write("loader", loader);
  box.write("test.img", "an earlier image");
  await box.steps([
    onHost(
      "dd if=loader of={{ output }} bs=440 count=1 conv=notrunc; dd if=loader of={{ output }} bs=1k seek=8 conv=notrunc",
    ),
  ]);
  const image = readFileSync(box.path("test.img"));
  expect(image.subarray(0, 440).equals(loader.subarray(0, 440))).toBe(true);
  expect(image.subarray(8192, 608_192).equals(loader)).toBe(true);
});

buildTest("filling the volume with zeros stops at its size", async ({ box }) => {
  await box.build([
    ...diskSteps(),
    onHost(
      "dd if=/dev/zero of=$ROOT/ZERO bs=1M count=64 || { stat -c %s $ROOT/ZERO >size; rm $ROOT/ZERO; }",
    ),
  ]);
  expect(Number(readFileSync(box.path("size"), "utf8")) / 2 ** 20).toSatisfy(
    (size) => size > 20 && size < 31,
  );
});
