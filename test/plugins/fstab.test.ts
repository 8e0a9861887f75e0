import { inPartition, remarksOn } from "../support/disks.js";
import {
  buildTest,
  diskSteps,
  expect,
  onHost,
  partitionSteps,
  tableOf,
  test,
  THOROUGH,
} from "../support/index.js";

buildTest(
  "lists mounted volumes by mount point, then swap, with the right fsck pass",
  THOROUGH,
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

const labelled = (root, swap) => [
  ...partitionSteps("gpt", ["root", "swap"], [1, 9, 11]),
  { mkfs: "ext4", partition: "root", label: root },
  { mkfs: "swap", partition: "swap", label: swap },
  { mount: "root", options: ["ro,noexec", "errors=remount-ro"] },
];

buildTest(
  "names volumes by partuuid or label, with options that the build ignores",
  THOROUGH,
  async ({ box }) => {
    await box.build([
      ...labelled("mön disk", "spare"),
      { fstab: "root", by: "partuuid" },
      onHost("mv $ROOT/etc/fstab $ROOT/first; cp /bin/true $ROOT; $ROOT/true"),
      { fstab: "root", by: "label" },
    ]);
    const lines = (root, swap) =>
      `${root} / ext4 ro,noexec,errors=remount-ro 0 1\n${swap} none swap sw 0 0\n`;
    const ids = tableOf(box.path("test.img")).partitions.map(
      ({ uuid }) => `PARTUUID=${uuid.toLowerCase()}`,
    );
    expect(box.image().read("/first")).toBe(lines(...ids));
    expect(box.image().read("/etc/fstab")).toBe(lines("LABEL=mön\\040disk", "LABEL=spare"));
  },
);

test("a missing or shared label is found while planning", async () => {
  const fstab = { fstab: "root", by: "label" };
  expect(await remarksOn([...labelled("a"), fstab])).toEqual(['9 error: "swap" has no label']);
  expect(await remarksOn([...labelled("a", "a"), fstab])).toEqual([
    '9 error: "root" and "swap" have the same label',
  ]);
});

buildTest.for(["loop", "staged"])(
  "lists tmpfs and bind mounts, and makes a swap file without holes: %s",
  THOROUGH,
  async (backend, { box }) => {
    const fstab = {
      fstab: "root",
      tmpfs: { "/tmp": "size=8M", "/var/log": null },
      bind: { "/my srv": "/data" },
      "swap-file": "4M",
    };
    await box.build(
      [...diskSteps(), onHost("mkdir -m 1777 $ROOT/tmp"), fstab],
      [`--backend=${backend}`, "--strict"],
    );
    expect(box.image().read("/etc/fstab").split("\n").slice(1, -1)).toEqual([
      "tmpfs /tmp tmpfs nosuid,nodev,mode=1777,size=8M 0 0",
      "tmpfs /var/log tmpfs nosuid,nodev,mode=755 0 0",
      "/data /my\\040srv none bind 0 0",
      "/swapfile none swap sw 0 0",
    ]);
    const report =
      "blkid -po value -s TYPE swapfile; stat -c %a swapfile; du -m swapfile; ls -d my* data";
    expect(inPartition(box, 1, report)).toMatch(/^swap\n600\n[45]\tswapfile\ndata\nmy srv$/);
  },
);

buildTest.for([
  ["ro", [], true],
  ["rw", [], false],
  ["ro", [{ "create-file": "/etc/systemd/system/tmp.mount", contents: "" }], false],
])(
  "a system whose root is %s gets a /tmp in memory only if it lacks one: %#",
  async ([options, more, gets], { box }) => {
    const system = [
      { "create-file": "/lib/systemd/systemd", contents: "" },
      { "create-dir": "/tmp" },
    ];
    await box.build([
      ...diskSteps().with(-1, { mount: "root", options }),
      ...system,
      { fstab: "root" },
      ...more,
    ]);
    expect(box.image().read("/etc/fstab").includes("tmpfs /tmp tmpfs")).toBe(gets);
  },
);
