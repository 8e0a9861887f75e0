import { readdirSync, readFileSync } from "node:fs";
import { buildTest, expect, onHost } from "../support/index.js";

buildTest("writes the text, with its parents, owner and set-id bits", async ({ box }) => {
  const image = await box.steps([
    { "create-file": "/a b/é", contents: "ü $x\n\n", perm: "4750", uid: 5, gid: 6 },
  ]);
  expect(image.read("/a b/é")).toBe("ü $x\n");
  expect(image.stat("/a b/é")).toMatchObject({ mode: 0o4750, uid: 5, gid: 6 });
  expect(image.stat("/a b").mode).toBe(0o755);
});

buildTest("links and .. lead where they would in the image, never to the host", async ({ box }) => {
  const outside = box.write("host/file", "host");
  const image = await box.steps([
    onHost(`ln -s ${outside} $ROOT/file; ln -s ${box.path("host")} $ROOT/directory`),
    { "create-file": "/file", contents: "1" },
    { "create-file": "/directory/new", contents: "2" },
    { "create-file": "/../../../../host/up", contents: "3" },
  ]);
  expect([outside, box.path("host/new"), "/host/up"].map((path) => image.read(path))).toEqual([
    "1",
    "2",
    "3",
  ]);
  expect([readdirSync(box.path("host")), readFileSync(outside, "utf8")]).toEqual([
    ["file"],
    "host",
  ]);
});
