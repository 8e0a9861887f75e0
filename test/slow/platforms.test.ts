import { buildTest, device, expect, inImage, partitionSteps } from "../support/index.js";
import { buildSpec, install } from "./support.js";

// The kernel is a dummy, to spare an emulated initramfs. GRUB's complaint about it shows that the
// firmware found the loader, and the loader its modules and menu.
buildTest.for([
  ["i386", "uefi", "ttyS0", "bookworm"],
  ["armhf", "uefi", "ttyAMA0", "bookworm"],
  ["riscv64", "uefi", "ttyS0", "trixie"],
  ["ppc64el", "ieee1275", "hvc0", "bookworm"],
])("GRUB starts on %s by %s", async ([arch, grub, port, suite], { box }) => {
  install("qemu-user-static");
  const uefi = grub === "uefi";
  const spec = box.spec([
    ...partitionSteps("gpt", ["boot", "root"], [1, uefi ? 65 : 9, 1000]),
    { kpartx: device },
    ...(uefi ? [{ mkfs: "vfat", partition: "boot" }] : []),
    { mkfs: "ext4", partition: "root" },
    { mount: "root" },
    { "qemu-debootstrap": suite, arch, target: "root", variant: "minbase" },
    inImage(
      "echo dummy | tee /boot/initrd.img-1 >/boot/vmlinuz-1; dpkg --print-architecture >/arch",
    ),
    { grub, tag: "root", console: "serial", [uefi ? "efi" : "prep"]: "boot" },
  ]);
  await buildSpec(box, spec);
  expect(box.image("test.img", 2).read("/arch")).toBe(`${arch}\n`);
  expect(box.image("test.img", 2).read("/boot/grub/grub.cfg")).toContain(`console=${port},115200`);
  const outcome = await box.run([
    "boot",
    "test.img",
    "--install-deps",
    "--expect",
    "you need to load the kernel first",
    "--timeout",
    "240",
  ]);
  expect(outcome).toMatchObject({ status: 0 });
});
