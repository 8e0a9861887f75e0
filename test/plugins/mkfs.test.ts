import { buildTest, diskSteps, expect, sh, THOROUGH } from "../support/index.js";

const format = (type, more) => [
  ...diskSteps({ size: "320M" }).slice(0, 3),
  { mkfs: type, partition: "root", ...more },
];

buildTest.for([
  ["ext2", "e2fsck -fn part"],
  ["ext3", "e2fsck -fn part"],
  ["ext4", "e2fsck -fn part"],
  ["vfat", "fsck.vfat -n part; mtype -i part ::/file | grep hello"],
  ["btrfs", "btrfs check part; btrfs restore part .; grep hello file"],
  ["xfs", "xfs_repair -n part; xfs_db -r -c 'path /file' -c 'p core.size' part | grep '= 5'"],
])("%s is made, filled and sound", THOROUGH, async ([type, check], { box, needs }) => {
  needs(`mkfs.${type}`, "mcopy");
  await box.build([
    ...format(type, { label: "MY DISK" }),
    { mount: "root" },
    { "create-file": "/file", contents: "hello" },
  ]);
  expect(box.image().probe()).toMatchObject({ TYPE: type, LABEL: "MY DISK" });
  sh(`dd if=test.img of=part bs=1M skip=1 conv=sparse; ${check}`, box.directory);
  if (type.startsWith("ext")) expect(box.image().read("/file")).toBe("hello");
});

buildTest("swap is made", async ({ box }) => {
  await box.build(format("swap", { label: 2024 }));
  expect(box.image().probe()).toMatchObject({ TYPE: "swap", LABEL: "2024" });
});

buildTest("ext4 suits older GRUBs, and options reach mkfs", async ({ box }) => {
  await box.build(format("ext4", { options: '-O ^has_journal -M "/a b"' }));
  const superblock = box.image().debugfs("stats -h");
  expect(superblock).toMatch(/Last mounted on: +\/a b/);
  expect(superblock).not.toMatch(/large_dir|metadata_csum_seed|has_journal/);
});
