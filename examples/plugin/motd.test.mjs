import assert from "node:assert/strict";
import { test } from "node:test";
import { Sandbox } from "vmdb2-ts/testing";

test("the message is framed", async (t) => {
  const box = new Sandbox({ plugins: ["./motd.ts"] });
  t.after(() => box.dispose());
  const image = await box.steps([{ motd: "hello", framed: true }]);
  assert.equal(image.read("/etc/motd"), "-----\nhello\n-----\n");
});
