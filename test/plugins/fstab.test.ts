import { buildTest, expect, partitionSteps } from "../support/index.js";

buildTest(
  "lists mounted volumes by mount point, then swap, with the right fsck pass",
  async ({ box, needs }) => {
    needs("mkfs.vfat", "mcopy", "mkfs.btrfs");
    const types = { data: "btrfs", swap: "swap", root: "ext4", boot: "vfat", spare: "ext2" };
    await box.build([
      ...partitionSteps("gpt", Object.keys(types), [1, 130, 134, 138, 142, 146]),
      ...Object.entries(types).map(([partition, mkfs]) => ({ mkfs, partition })),
      { mount: "root" },
      { mount: "data", "mount-on": "root", dirname: "/my data" },
      { mount: "boot", "mount-on": "root", dirname: "boot" },
      { fstab: "root" },
    ]);
    const uuid = (partition) => `UUID=${box.image("test.img", partition).probe().UUID}`;
    expect(box.image("test.img", 3).read("/etc/fstab").split("\n")).toEqual([
      `${uuid(3)} / ext4 defaults 0 1`,
      `${uuid(4)} /boot vfat defaults 0 2`,
      `${uuid(1)} /my\\040data btrfs defaults 0 0`,
      `${uuid(2)} none swap sw 0 0`,
      "",
    ]);
  },
);
