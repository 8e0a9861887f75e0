import { existsSync } from "node:fs";
import { buildTest, diskSteps, expect, inImage, partitionSteps, sh } from "../support/index.js";
import { buildSpec, inGuest, tarball } from "./support.js";

const install = (...packages) => ({ apt: "install", tag: "root", packages });
const KERNEL = "linux-image-cloud-amd64";
/** Takes the place of a kernel where nothing is booted, and runs the same hooks. */
const FAKE_KERNEL = inImage(`mkdir -p /lib/modules/1 /etc/kernel/postinst.d
  echo kernel >/boot/vmlinuz-1; echo initrd >/boot/initrd.img-1
  run-parts --exit-on-error --arg=1 --arg=/boot/vmlinuz-1 /etc/kernel/postinst.d`);

async function build(box, { suite, backend, esp, separateBoot = false, steps }) {
  const rootfs = ["--rootfs-tarball", tarball(`systemd-${suite}`)];
  if (!existsSync(rootfs[1])) {
    const base = [
      ...diskSteps({ size: "2G" }),
      { debootstrap: suite, target: "root", variant: "minbase" },
      { ...install("systemd"), recommends: false },
      { "cache-rootfs": "root" },
    ];
    await buildSpec(box, box.spec(base), ...rootfs);
  }
  const spec = box.spec([
    ...partitionSteps("gpt", ["esp", "boot", "root"], [1, 300, 500, 2000]),
    { set_part_flag: "{{ output }}", tag: "esp", flag: "esp", state: "enabled" },
    { mkfs: "vfat", partition: "esp" },
    { mkfs: "ext4", partition: "boot" },
    { mkfs: "ext4", partition: "root", label: "system" },
    { mount: "root" },
    ...(separateBoot ? [{ mount: "boot", "mount-on": "root", dirname: "/boot" }] : []),
    { mount: "esp", "mount-on": "root", dirname: esp },
    { "unpack-rootfs": "root" },
    { "create-file": "/etc/kernel/cmdline", contents: "root=LABEL=system rw console=ttyS0\n" },
    ...steps,
  ]);
  await buildSpec(box, spec, `--backend=${backend}`, ...rootfs);
}

const virtual = { "virtual-filesystems": "root" };
const loader = install("systemd-boot");
const byHand = [
  { ...install("systemd-boot-tools", "systemd-boot-efi"), recommends: false },
  FAKE_KERNEL,
  inImage("bootctl install; kernel-install add 1 /boot/vmlinuz-1"),
];
const again = inImage('rm -r "$(bootctl --print-esp-path)/EFI"; bootctl install');

buildTest.for([
  ["trixie", "loop", "/boot/efi", true, [virtual, FAKE_KERNEL, loader]],
  ["trixie", "staged", "/boot", false, [loader, FAKE_KERNEL]],
  ["trixie", "loop", "/efi", false, byHand],
  ["bookworm", "loop", "/efi", true, [loader, FAKE_KERNEL, again]],
  ["bookworm", "staged", "/boot/efi", true, [virtual, FAKE_KERNEL, loader]],
  ["bookworm", "loop", "/boot", false, [FAKE_KERNEL, loader]],
])("%s on %s fills the ESP at %s", async ([suite, backend, esp, separateBoot, steps], { box }) => {
  await build(box, { suite, backend, esp, separateBoot, steps });
  sh("mkdir esp; mcopy -s -i test.img@@1M :: esp", box.directory);
  const read = (script) => sh(script, box.path("esp"));
  expect(read("ls EFI/BOOT/BOOTX64.EFI EFI/systemd")).toContain("systemd-bootx64.efi");
  expect(read("cat loader/entries/*")).toMatch(/^options +root=LABEL=system /m);
  expect(read(`cat ".$(awk '$1 == "linux" { print $2 }' loader/entries/*)"`)).toBe("kernel");
});

buildTest("an image with systemd-boot boots", async ({ box }) => {
  const steps = [
    install(KERNEL, "systemd-boot", "systemd-sysv", "udev"),
    inImage("passwd --delete root"),
    { fstab: "root" },
  ];
  await build(box, { suite: "trixie", backend: "staged", esp: "/boot/efi", steps });
  const script = "cat /sys/firmware/efi/efivars/LoaderInfo-* | tr -cd ' -~'";
  expect(await inGuest(box, script)).toContain("systemd-boot");
});
