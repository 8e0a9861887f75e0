import { existsSync } from "node:fs";
import { buildTest, diskSteps, expect } from "../support/index.js";

buildTest("copies the bytes, with parents of mode 0755", async ({ box }) => {
  const text = "0123456789".repeat(900_000);
  box.write("my file", text, 0o777);
  const image = await box.steps([{ "copy-file": "/a/b/c", src: "my file", uid: 7 }]);
  expect(image.read("/a/b/c") === text).toBe(true);
  expect(image.stat("/a/b/c")).toMatchObject({ mode: 0o644, uid: 7, gid: 0 });
  expect(image.stat("/a").mode).toBe(0o755);
});

buildTest("a missing source is found before anything is written", async ({ box }) => {
  const outcome = await box.attempt([...diskSteps(), { "copy-file": "/a", src: "nothing" }]);
  expect(outcome).toMatchObject({
    status: 1,
    stdout: "",
    stderr: expect.stringContaining("step 6 (copy-file): cannot find the file nothing"),
  });
  expect(existsSync(box.path("test.img"))).toBe(false);
});
