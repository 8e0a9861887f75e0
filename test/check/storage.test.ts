import { existsSync, readFileSync } from "node:fs";
import {
  asNobody,
  buildTest,
  device,
  diskSteps,
  expect,
  onHost,
  partitionSteps,
  sh,
  THOROUGH,
} from "../support/index.js";

const BACKENDS = ["loop", "staged"];
const loader = (bytes, offset) =>
  `yes LOADER | head -c ${bytes} | dd of=${device} bs=4k seek=${offset} oflag=seek_bytes conv=notrunc`;
const ROOT = [{ mkfs: "ext4", partition: "root" }, { mount: "root" }];
/** A gap, the root from 2 MiB, and a raw partition from 12 MiB to 14. */
const layout = (label = "gpt") => [...partitionSteps(label, ["root", "raw"], [2, 12, 14]), ...ROOT];
const UNMOUNT = "device=$(findmnt -no SOURCE $ROOT); umount $ROOT";
const OVERLAP = 'overwrote part of the partition "root"';

async function expectRefusal(box, steps, message, values: string[] = [], options?) {
  expect(await box.attempt(steps, values, options)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(message),
  });
  expect(existsSync(box.path("test.img"))).toBe(false);
}

buildTest.for(BACKENDS)("a loader in a partition's unused blocks fails: %s", (backend, { box }) =>
  expectRefusal(
    box,
    [...layout(), onHost(`touch $ROOT/a; ${loader("64K", "11M")}; sync -f $ROOT`)],
    OVERLAP,
    [`--backend=${backend}`],
  ),
);

buildTest.for([
  [
    "one sector too long",
    "loop",
    `${loader(1049088, "1M")}; head -c 3M /dev/urandom >$ROOT/a; sync -f $ROOT`,
    OVERLAP,
  ],
  ["at 8 KiB on GPT", "staged", loader("32K", "8K"), "the primary GPT is overwritten"],
  ["over the backup GPT", "loop", loader("1M", "14M"), "the backup GPT is overwritten"],
  ["without notrunc", "staged", `echo x | dd of=${device} bs=1k seek=32`, "cut short"],
])("a loader %s fails: %s", THOROUGH, ([, backend, script, message], { box }) =>
  expectRefusal(box, [...layout(), onHost(script)], message, [`--backend=${backend}`]),
);

buildTest("a loader that a later mkfs would overwrite fails", THOROUGH, ({ box }) =>
  expectRefusal(
    box,
    [...layout(), onHost(loader("64K", "13M")), { mkfs: "ext2", partition: "raw" }],
    'an earlier script overwrote part of the partition "raw"',
  ),
);

buildTest.for(BACKENDS)(
  "loaders in their places, and changes to the table, pass: %s",
  THOROUGH,
  async (backend, { box }) => {
    const scripts = [
      `${loader(446, 0)}; ${loader("2016K", "32K")}; ${loader("2M", "12M")}`,
      `head -c 3M /dev/urandom >$ROOT/a; sync -f $ROOT; rm $ROOT/a; parted -s ${device} name 2 uboot`,
      ...(backend === "loop" ? [`${UNMOUNT}; e2fsck -fp $device; resize2fs $device 8M`] : []),
    ];
    const { stderr } = await box.build(
      [...layout(), ...scripts.map(onHost)],
      [`--backend=${backend}`],
    );
    expect(stderr).not.toContain("partition");
    expect(readFileSync(box.path("test.img")).toString("latin1", 12 << 20, (12 << 20) + 6)).toBe(
      "LOADER",
    );
  },
);

buildTest("a tool may edit an unmounted filesystem at its offset", THOROUGH, async ({ box }) => {
  const edit = onHost(`debugfs -w -R 'mkdir made' '${device}?offset=${12 << 20}'`);
  await box.build([...layout(), { mkfs: "ext2", partition: "raw" }, edit]);
  expect(box.image("test.img", 2).list("/")).toContain("made");
});

buildTest(
  "a damaged filesystem fails, unless it was so before or the checks are off",
  THOROUGH,
  async ({ box }) => {
    const steps = [
      ...diskSteps(),
      onHost(`touch $ROOT/a; ${UNMOUNT}; debugfs -w -R 'clri a' $device`),
    ];
    await expectRefusal(box, steps, 'verify "root": its ext4 filesystem is damaged');
    await box.build(steps, ["--no-verify"]);
    const change = [{ kpartx: "{{ image }}", tags: ["root"] }, { mount: "root" }];
    expect(await box.run(["--image", "test.img", box.spec(change)])).toMatchObject({
      status: 0,
      stderr: expect.stringContaining("had errors before this build"),
    });
  },
);

buildTest(
  "labels are looked up, and an ESP must hold the loader that was installed",
  THOROUGH,
  async ({ box, needs }) => {
    needs("mkfs.vfat", "mcopy");
    const steps = [
      ...partitionSteps("gpt", ["esp", "root"], [1, 5, 15]),
      { mkfs: "vfat", partition: "esp", label: "MY ESP" },
      { mkfs: "ext4", partition: "root", label: "čas" },
      { mount: "root" },
      { mount: "esp", "mount-on": "root", dirname: "/boot/efi" },
      {
        "create-file": "/etc/fstab",
        contents: "LABEL=čas / ext4\nLABEL=MY\\040ESP /boot/efi vfat\nLABEL=usb /data ext4\n",
      },
      { "create-file": "/etc/kernel/cmdline", contents: "root=PARTLABEL=primary" },
      {
        "create-file": "/var/lib/dpkg/status",
        contents: "Package: systemd-boot\nStatus: install ok installed\n",
      },
    ];
    await expectRefusal(box, steps, 'systemd-boot is installed, but the ESP "esp" holds no', [
      "--strict",
    ]);
    const { stderr } = await box.build([
      ...steps,
      { "create-file": "/boot/efi/EFI/BOOT/BOOTX64.EFI", contents: "MZ" },
    ]);
    expect(stderr).toContain('/etc/fstab:3 names the LABEL "usb", which is not in the image');
  },
);

buildTest(
  "an attached image is not replaced, even if it is attached during the build",
  THOROUGH,
  async ({ box }) => {
    box.write("test.img", "earlier".padEnd(4096));
    const wait = onHost("touch started; until [ -e go ]; do sleep 0.1; done");
    const first = box.attempt([...diskSteps(), wait]);
    await expect.poll(() => existsSync(box.path("started")), { timeout: 60_000 }).toBe(true);
    const loop = sh("losetup --find --show test.img", box.directory);
    try {
      box.write("go", "");
      const refused = { status: 1, stderr: expect.stringContaining(`it is attached to ${loop}`) };
      expect(await first).toMatchObject(refused);
      const second = await box.attempt(diskSteps());
      expect(second).toMatchObject(refused);
      expect(second.stderr).toContain("step 1 (mkimg)");
    } finally {
      sh(`losetup --detach ${loop}`);
    }
    expect(readFileSync(box.path("test.img"), "utf8").trim()).toBe("earlier");
  },
);

buildTest(
  "without root, images in use and overrun partitions are refused too",
  THOROUGH,
  async ({ box, needs }) => {
    needs("a checkout and Node that others can read", "newuidmap", "qemu-io");
    sh("truncate -s 1M test.img", box.directory);
    const { under } = asNobody(box);
    const holders = {
      "it is attached":
        'loop=$(losetup --find --show test.img); trap "losetup -d $loop" EXIT; "$@"',
      "qemu has locked it": `mkfifo in out; qemu-io -f raw test.img <in >out & exec 8>in 9<out; echo length >&8; read -r _ <&9; "$@"`,
    };
    for (const [message, script] of Object.entries(holders)) {
      const outcome = await box.attempt(diskSteps(), [], {
        under: ["sh", "-c", script, "sh", ...under],
      });
      expect(outcome).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
    }
    sh("rm test.img", box.directory);
    await expectRefusal(box, [...layout("msdos"), onHost(loader("3M", "32K"))], OVERLAP, [], {
      under,
    });
  },
);
