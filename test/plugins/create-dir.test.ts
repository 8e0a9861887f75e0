import { buildTest, expect } from "../support/index.js";

buildTest(
  "makes parents, sets the owner and mode, and accepts a directory that exists",
  async ({ box }) => {
    const image = await box.steps([
      { "create-dir": "/a/b" },
      { "create-dir": "/a/b", perm: "2770", uid: 5, gid: 6 },
    ]);
    expect(image.stat("/a")).toMatchObject({ type: "directory", mode: 0o755, uid: 0 });
    expect(image.stat("/a/b")).toMatchObject({ type: "directory", mode: 0o2770, uid: 5, gid: 6 });
  },
);
