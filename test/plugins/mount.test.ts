import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import {
  buildTest,
  device,
  diskSteps,
  expect,
  onHost,
  partitionSteps,
  sh,
  THOROUGH,
} from "../support/index.js";

const THREE = [
  ...partitionSteps("msdos", ["fat", "boot", "root"], [1, 9, 17, 25]),
  { mkfs: "vfat", partition: "fat" },
  { mkfs: "ext2", partition: "boot" },
  { mkfs: "ext4", partition: "root" },
  { mount: "root" },
  { mount: "boot", "mount-on": "root", dirname: "/boot" },
  { mount: "fat", "mount-on": "boot", dirname: "firmware" },
];
const fatFiles = (box) => sh("mdir -/ -b -i test.img@@1M :: | sort", box.directory).split("\n");

buildTest(
  "volumes mount on volumes, and FAT keeps its files when reopened",
  THOROUGH,
  async ({ box, needs }) => {
    needs("mkfs.vfat", "mcopy");
    const file = (path) => ({ "create-file": path, contents: path });
    await box.build([
      ...THREE,
      file("/a"),
      file("/boot/b"),
      file("/boot/firmware/old"),
      file("/boot/firmware/Över lays/[x]/Long name.dtbo"),
    ]);
    expect(box.image("test.img", 3).list("/boot")).toEqual([]);
    expect(box.image("test.img", 2).list("/")).toEqual(["b", "firmware", "lost+found"]);

    const change = [
      { kpartx: device, tags: ["root"] },
      { mount: "root" },
      onHost('mv "$ROOT/old" "$ROOT/new"; umount "$ROOT"'),
    ];
    expect(await box.run(["--image", "test.img", box.spec(change)])).toMatchObject({ status: 0 });
    expect(fatFiles(box)).toEqual([
      "::/new",
      "::/Över lays/",
      "::/Över lays/[x]/",
      "::/Över lays/[x]/Long name.dtbo",
    ]);
    expect(
      sh(
        "dd if=test.img of=part bs=1M skip=1 count=8; fsck.vfat -n part >&2; mtype -i part ::/new",
        box.directory,
      ),
    ).toBe("/boot/firmware/old");
  },
);

buildTest(
  "a link on FAT fails the build, and is not followed",
  THOROUGH,
  async ({ box, needs }) => {
    needs("mkfs.vfat", "mcopy");
    expect(
      await box.attempt([...THREE, onHost('ln -s /etc/passwd "$ROOT/boot/firmware/link"')]),
    ).toMatchObject({ status: 1, stderr: expect.stringContaining("link") });
  },
);

buildTest.for([true, false])(
  "with zerofree: %s, deleted data is gone just as often",
  async (zerofree, { box }) => {
    const secret = randomBytes(1024);
    box.write("data", secret);
    const script =
      'echo a >"$ROOT/a"; sync -f "$ROOT"; cp data "$ROOT"; sync -f "$ROOT"; echo b >"$ROOT/b"; sync -f "$ROOT"; rm "$ROOT/data"';
    await box.build([...diskSteps().slice(0, -1), { mount: "root", zerofree }, onHost(script)]);
    expect(readFileSync(box.path("test.img")).includes(secret)).toBe(!zerofree);
  },
);

buildTest.for([
  ["true", "the host's"],
  ['echo "nameserver 192.0.2.1" >>"$ROOT/etc/resolv.conf"', "nameserver 192.0.2.1\n"],
  ['rm "$ROOT/etc/resolv.conf"', undefined],
])("keep_resolvconf, after %s, leaves %j", async ([script, expected], { box, needs }) => {
  needs("/etc/resolv.conf");
  sh("mkdir -p tree/etc; touch tree/etc/a; tar -C tree -czf rootfs.tar.gz .", box.directory);
  const steps = [
    ...diskSteps().slice(0, -1),
    { mount: "root", keep_resolvconf: true },
    { "unpack-rootfs": "root" },
    onHost(script),
  ];
  await box.build(steps, ["--rootfs-tarball", "rootfs.tar.gz"]);
  expect(box.image().read("/etc/resolv.conf")).toBe(
    expected === "the host's" ? readFileSync("/etc/resolv.conf", "utf8") : expected,
  );
});
