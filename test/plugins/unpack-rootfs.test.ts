import { existsSync, readdirSync } from "node:fs";
import { buildTest, diskSteps, expect, onHost, sh, THOROUGH } from "../support/index.js";

const UNPACK = { "unpack-rootfs": "root" };
const TREE = "mkdir tree; seq 100000 >tree/a; seq 200000 >tree/b";

buildTest.for([
  ["cut short", "tar -czf t -C tree .; truncate -s 100000 t"],
  [
    "with changed bytes",
    "tar -czf t -C tree .; printf xxxx | dd of=t bs=1 seek=300000 conv=notrunc",
  ],
  ["cut between members", "tar -cf t -C tree a b; truncate -s $((512 + 1151 * 512)) t"],
  ["empty", ": >t"],
])("a tarball that is %s is named, and fails the build", async ([, damage], { box }) => {
  sh(`${TREE}; ${damage}`, box.directory);
  expect(await box.attempt([...diskSteps(), UNPACK], ["--rootfs-tarball", "t"])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("the tarball t is damaged"),
  });
  expect(existsSync(box.path("test.img"))).toBe(false);
});

buildTest("a link already in the image does not lead tar to the host", async ({ box }) => {
  sh("mkdir -p tree/link host; touch tree/link/file; tar -cf t -C tree link/file", box.directory);
  const image = await box.steps(
    [onHost("ln -s $PWD/host $ROOT/link; ln -s /kept $ROOT/other"), UNPACK],
    ["--rootfs-tarball", "t"],
  );
  expect([readdirSync(box.path("host")), image.stat("/other").target]).toEqual([[], "/kept"]);
});

buildTest("a tarball of format 1 opens, and is known by its steps", async ({ box }) => {
  const label =
    "globexthdr.name=vmdb2-ts,comment=vmdb2-ts rootfs 1 5fb043f2b0a3a73e37d5f6c807e1b0f2";
  sh(`${TREE}; tar --format=pax --pax-option='${label}' -cf t -C tree .`, box.directory);
  const bootstrap = { "create-file": "/built", contents: "x", unless: "rootfs_unpacked" };
  expect((await box.steps([UNPACK, bootstrap], ["--rootfs-tarball", "t"])).list("/")).toEqual([
    "a",
    "b",
    "lost+found",
  ]);
});

buildTest(
  "a tarball that a script replaces is unpacked as it is then",
  THOROUGH,
  async ({ box }) => {
    const flags = ["--rootfs-tarball", "t.tar.gz"];
    await box.steps([onHost("touch $ROOT/old"), { "cache-rootfs": "root" }], flags);
    // Only a tarball that is some seconds old is looked up in the cache before its step.
    sh(`${TREE}; sleep 2`, box.directory);
    const image = await box.steps(
      [onHost("sleep 0.5; tar -czf t.tar.gz -C tree ."), UNPACK],
      flags,
    );
    expect(image.list("/")).toEqual(["a", "b", "lost+found"]);
  },
);
