import { debianTest } from "../support/debian.js";
import {
  buildTest,
  device,
  expect,
  inImage,
  onHost,
  partitionSteps,
  sh,
  tableOf,
  THOROUGH,
} from "../support/index.js";

const KERNEL = ["vmlinuz-1", "initrd.img-1"].map((name) => ({
  "create-file": `/boot/${name}`,
  contents: "x",
}));
const gpt = (...more) => [
  ...partitionSteps("gpt", ["boot", "root"], [1, 40, 1000]),
  { mkfs: "ext4", partition: "root" },
  { mount: "root" },
  ...more,
];

// The kernel is a dummy, so GRUB's complaint about it shows that the firmware, both stages of the
// loader and the configuration all worked. Whole systems are booted in smoke/.
const reachesKernel = (box) =>
  box.run([
    "boot",
    "test.img",
    "--expect",
    "you need to load the kernel first",
    "--timeout",
    "120",
  ]);

debianTest(
  "bios on GPT boots, names the root by UUID, and lets scripts run update-grub and the package's postinst",
  THOROUGH,
  async ({ box, debian, needs }) => {
    needs("qemu-system-x86_64", "mdir");
    const grub = {
      grub: "bios",
      tag: "root",
      console: "serial",
      quiet: true,
      "kernel-params": ["a=1", "b=`id`"],
    };
    const flag = { set_part_flag: device, tag: "boot", flag: "bios_grub" };
    await box.build(
      gpt(
        flag,
        { "unpack-rootfs": "root" },
        ...KERNEL,
        grub,
        inImage("rm /boot/grub/grub.cfg; update-grub"),
        // The image boots only if the package renews what this destroys.
        onHost("dd if=/dev/zero of={{ output }} bs=440 count=1 conv=notrunc"),
        inImage("rm /boot/grub/i386-pc/normal.mod; dpkg-reconfigure grub-pc"),
      ),
      debian.flags,
    );
    const image = box.image("test.img", 2);
    expect(image.read("/boot/grub/grub.cfg")).toContain(
      `root=UUID=${image.probe().UUID} ro  a=1 b=\`id\` loglevel=3 console=tty0 console=ttyS0,115200n8 quiet`,
    );
    expect(image.stat("/usr/sbin/systemd-detect-virt")).toBeUndefined();
    expect(await reachesKernel(box)).toMatchObject({ status: 0 });
  },
);

debianTest(
  "uefi flags and fills an ESP that no step mounted",
  THOROUGH,
  async ({ box, debian, needs }) => {
    needs("mkfs.vfat", "mdir");
    const grub = { grub: "uefi", tag: "root", efi: "boot", timeout: 3 };
    await box.build(
      gpt({ mkfs: "vfat", partition: "boot" }, { "unpack-rootfs": "root" }, grub, {
        fstab: "root",
      }),
      debian.flags,
    );
    expect(tableOf(box.path("test.img")).partitions[0].type).toBe(
      "C12A7328-F81F-11D2-BA4B-00A0C93EC93B",
    );
    expect(sh("mdir -b -i test.img@@1M ::/EFI/BOOT", box.directory)).toContain("BOOTX64.EFI");
    expect(box.image("test.img", 2).read("/boot/grub/grub.cfg")).toContain("set timeout=3");
    expect(box.image("test.img", 2).read("/etc/fstab")).not.toContain("vfat");
    expect(box.image("test.img", 2).read("/usr/local/lib/systemd/system/boot-efi.mount")).toContain(
      `What=/dev/disk/by-uuid/${box.image().probe().UUID}\n`,
    );
  },
);

buildTest("bios on GPT without its partition says what to add, while planning", async ({ box }) => {
  expect(await box.attempt(gpt({ grub: "bios", tag: "root" }))).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/needs a partition of its own[^]*bios_grub/),
  });
});
