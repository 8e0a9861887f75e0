import { buildTest, expect, onHost, partitionSteps, test, THOROUGH } from "../support/index.js";
import { debianTest } from "../support/debian.js";
import { remarksOn } from "../support/disks.js";

const luks = (tag, name) => ({
  cryptsetup: tag,
  name,
  password: "open sesame",
  "pbkdf-memory": "1M",
});
const warningsOf = ({ stderr }) => stderr.match(/(?<=warning: ).*\n.*/g) ?? [];
const touch = (...paths) =>
  onHost(paths.map((path) => `install -D /dev/null $ROOT${path}`).join("\n"));
const TOOLS = [
  "/usr/share/initramfs-tools/hooks/cryptroot",
  "/lib/systemd/systemd-cryptsetup",
  "/lib/systemd/systemd-udevd",
  "/sbin/lvm",
];

buildTest(
  "each tool that a volume lacks is named, and none once they are there",
  THOROUGH,
  async ({ box, needs }) => {
    needs("cryptsetup");
    const steps = [
      ...partitionSteps("gpt", ["a", "b"], [1, 35, 70]),
      ...[luks("a", "root"), luks("b", "clear")],
      { vgcreate: "vg", physical: ["clear"] },
      { lvcreate: "vg", name: "data", size: "fill" },
      ...["root", "data"].map((partition) => ({ mkfs: "ext4", partition })),
      ...[{ mount: "root" }, { mount: "data", "mount-on": "root", dirname: "/var" }],
      touch("/boot/vmlinuz-1", "/lib/systemd/systemd", "/var/a"),
    ];
    const build = async (...more) =>
      warningsOf(await box.build([...steps, ...more], ["--backend=staged"]));
    expect(
      (await build({ fstab: "root" })).map((text) => text.replace(/[^]*hint: install /, "")),
    ).toEqual(["cryptsetup-initramfs", "systemd-cryptsetup", "udev", "lvm2"]);
    expect(await build({ fstab: "root" }, touch(...TOOLS))).toEqual([]);
    expect((await build(touch(...TOOLS))).join()).toMatch(
      /no line for "root"[^]*"data" holds the files of \/var/,
    );
  },
);

buildTest("a root's option that no remount can set must be in rootflags", async ({ box }) => {
  const steps = (line) => [
    ...partitionSteps("msdos", ["root"], [1, 17]),
    { mkfs: "ext4", partition: "root" },
    { mount: "root", options: "noatime,data=writeback" },
    { fstab: "root" },
    { "create-file": "/boot/cmdline.txt", contents: line },
  ];
  expect(warningsOf(await box.build(steps("root=/dev/sda1 rootflags=noatime")))).toEqual([
    expect.stringContaining("add rootflags=data=writeback"),
  ]);
  expect(warningsOf(await box.build(steps("root=/dev/sda1 rootflags=data=writeback")))).toEqual([]);
});

debianTest(
  "fstab installs what opens an encrypted data volume",
  THOROUGH,
  async ({ box, debian, repository }) => {
    repository.add("systemd-cryptsetup", "1", {
      files: { "/usr/lib/systemd/systemd-cryptsetup": "" },
    });
    const result = await box.build(
      [
        ...partitionSteps("gpt", ["root", "b"], [1, 400, 440]),
        luks("b", "data"),
        ...["root", "data"].map((partition) => ({ mkfs: "ext4", partition })),
        ...[{ mount: "root" }, { "unpack-rootfs": "root" }, repository.step],
        { mount: "data", "mount-on": "root", dirname: "/srv" },
        { fstab: "root" },
        touch("/lib/systemd/systemd", "/lib/systemd/systemd-udevd"),
      ],
      [...debian.flags, "--backend=staged"],
    );
    expect(box.image().read("/usr/share/systemd-cryptsetup")).toBe("1\n");
    expect(result.stderr).not.toContain("will not be reached");
  },
);

buildTest(
  "a key file that nobody can type at the prompt is warned of",
  THOROUGH,
  async ({ box, needs }) => {
    needs("cryptsetup");
    const steps = [
      ...partitionSteps("gpt", ["a"], [1, 35]),
      {
        cryptsetup: "a",
        name: "root",
        "key-file": box.write("key", "open sesame\n"),
        "pbkdf-memory": "1M",
      },
      ...[{ mkfs: "ext4", partition: "root" }, { mount: "root" }, { fstab: "root" }],
    ];
    const build = async (...more) =>
      warningsOf(await box.build([...steps, ...more], ["--backend=staged"]));
    expect(await build()).toEqual([expect.stringContaining("cannot be typed")]);
    expect(await build(onHost("sed -i 's, none , /key ,' $ROOT/etc/crypttab"))).toEqual([]);
  },
);

test("planning names a LUKS volume that nothing opens, and Argon2 where GRUB must open it", async () => {
  const steps = (more) => [
    ...partitionSteps("msdos", ["a", "b"], [1, 35, 70]),
    { ...luks("a", "root"), "pbkdf-memory": undefined, ...more },
    { ...luks("b", "spare"), pbkdf: "argon2id" },
    ...[{ mkfs: "ext4", partition: "root" }, { mount: "root" }, { grub: "bios", tag: "root" }],
  ];
  expect(await remarksOn(steps({}))).toEqual(['6 warning: nothing will open "root" at boot']);
  expect(await remarksOn([...steps({ pbkdf: "argon2id" }), { fstab: "root" }])).toEqual([
    "6 error: GRUB must open this volume, and has no Argon2",
  ]);
});
