import { readFileSync } from "node:fs";
import {
  buildTest,
  device,
  expect,
  onHost,
  partitionSteps,
  sh,
  THOROUGH,
} from "../support/index.js";

const TWO = [
  ...partitionSteps("gpt", ["a", "root"], [1, 5, 9]),
  { mkfs: "ext2", partition: "a" },
  { mkfs: "ext4", partition: "root" },
];
const CHANGE = [
  { kpartx: "{{ image }}", tags: ["a", "root"] },
  { mount: "root" },
  { "create-file": "/new", contents: "x" },
];

/** A block device of the test's own. */
async function withDevice(box, use) {
  const path = sh("losetup --find --show test.img", box.directory);
  try {
    await use(path);
  } finally {
    sh(`partx --delete ${path} 2>/dev/null || true; losetup --detach ${path}`);
  }
}

buildTest(
  "tags name the partitions of an existing image, which is changed in place",
  THOROUGH,
  async ({ box }) => {
    await box.build(TWO);
    expect(await box.run(["--image", "test.img", box.spec(CHANGE)])).toMatchObject({ status: 0 });
    expect(box.image("test.img", 2).read("/new")).toBe("x");
    expect(
      (
        await box.run([
          "--image",
          "test.img",
          box.spec([{ kpartx: device, tags: ["a", "b", "c"] }]),
        ])
      ).stderr,
    ).toContain("has 2 partition");
  },
);

buildTest("a whole image can be built on a block device", THOROUGH, async ({ box }) => {
  sh("truncate --size 10M test.img", box.directory);
  await withDevice(box, async (path) => {
    expect(await box.run(["--image", path, box.spec([...TWO, ...CHANGE.slice(1)])])).toMatchObject({
      status: 0,
    });
  });
  expect(box.image("test.img", 2).read("/new")).toBe("x");
});

buildTest(
  "a device with a mounted partition, or an attached file, is refused untouched",
  THOROUGH,
  async ({ box }) => {
    await box.build(TWO);
    await withDevice(box, async (path) => {
      const before = readFileSync(box.path("test.img"));
      const mounting = [
        "unshare",
        "--mount",
        "sh",
        "-ec",
        `partx --add ${path}; mkdir m; mount -o ro ${path}p2 m; exec "$@"`,
        "sh",
      ];
      const onDevice = await box.run(["--image", path, box.spec(TWO)], { under: mounting });
      const onFile = await box.run(["--image", "test.img", box.spec(TWO.slice(1))]);
      expect([onDevice, onFile]).toMatchObject([
        { status: 1, stderr: expect.stringContaining("is in use: it is mounted") },
        { status: 1, stderr: expect.stringContaining("is in use: it is attached") },
      ]);
      expect(readFileSync(box.path("test.img")).equals(before)).toBe(true);
    });
  },
);

buildTest(
  "scripts find just their own partitions in /dev/mapper, and the host sees none",
  THOROUGH,
  async ({ box }) => {
    const meet = (me, other) => `touch ${me}; until [ -e ${other} ]; do sleep 0.1; done`;
    const look = `for dev in $(ls /dev/mapper/loop*); do blkid -c /dev/null -o value -s UUID $dev; done >$ROOT/seen`;
    const builds = ["a", "b"].map((me) =>
      box.run([
        "--output",
        `${me}.img`,
        box.spec([...TWO, { mount: "root" }, onHost(`${meet(me, "go")}; ${look}`)], `${me}.vmdb`),
      ]),
    );
    await expect
      .poll(() => sh("ls", box.directory).split("\n"), { timeout: 60_000 })
      .toEqual(expect.arrayContaining(["a", "b"]));
    const onTheHost = sh("ls /dev/mapper/loop* 2>/dev/null || true");
    box.write("go", "");
    await Promise.all(builds);
    expect(onTheHost).toBe("");
    for (const name of ["a.img", "b.img"]) {
      expect(box.image(name, 2).read("/seen")).toBe(
        [1, 2].map((n) => `${box.image(name, n).probe().UUID}\n`).join(""),
      );
    }
  },
);
