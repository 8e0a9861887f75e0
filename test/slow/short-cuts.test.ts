import { expected, json, mountedTree, reported } from "../inspect/support.js";
import { buildTest, diskSteps, expect, inImage, sh } from "../support/index.js";
import { CACHE, install } from "./support.js";

const apt = (packages) => ({ apt: "install", tag: "root", recommends: false, packages });
const file = (path, contents) => ({ "create-file": path, contents });

/** Every module would take a foreign build without stand-ins a quarter of an hour for each initramfs. */
const FEW_MODULES = file("/etc/initramfs-tools/conf.d/few", "MODULES=list\n");
/** dkms and raspi-firmware need /proc. */
const VIRTUAL = { "virtual-filesystems": "root" };

const SYSTEMS = {
  "trixie amd64": [
    apt(
      `linux-image-cloud-amd64 systemd-sysv udev dbus zstd openssh-server sudo cron logrotate rsyslog chrony
      nftables ca-certificates locales lvm2 mdadm cryptsetup-initramfs btrfs-progs nginx-light python3-minimal`,
    ),
    apt("e2fsprogs xfsprogs busybox"),
  ],
  "bookworm amd64": [
    VIRTUAL,
    apt("linux-image-cloud-amd64 linux-headers-cloud-amd64 dracut systemd-sysv acpi-call-dkms"),
  ],
  "trixie arm64": [
    FEW_MODULES,
    file("/etc/default/raspi-firmware", "ROOTPART=LABEL=root\n"),
    VIRTUAL,
    apt("linux-image-arm64 raspi-firmware wpasupplicant iw avahi-daemon"),
  ],
  "bookworm armhf": [
    FEW_MODULES,
    file("/etc/flash-kernel/machine", "Xunlong Orange Pi PC\n"),
    file("/etc/fstab", "LABEL=root / ext4 defaults 0 1\n"),
    apt("linux-image-armmp flash-kernel u-boot-tools u-boot-menu"),
    apt("busybox dropbear-bin i2c-tools"),
  ],
};

/** What each system must have in the end, to show that its packages' hooks have done their work. */
const RESULTS = {
  "trixie amd64": "lsinitramfs /boot/initrd.img-* | grep -c 'mdadm\\|cryptsetup\\|lvm'",
  "bookworm amd64": `ls /lib/modules/*/updates/dkms/acpi_call.ko
    mkdir /initramfs; cd /initramfs; lsinitrd --unpack /boot/initrd.img-*; test -e init
    # This holds the numbers of inodes, so dracut's archive is compared file by file.
    rm -f var/cache/ldconfig/aux-cache /boot/initrd.img-*`,
  "trixie arm64": "ls /boot/firmware/vmlinuz-* /boot/firmware/initrd.img-*",
  "bookworm armhf": "ls /boot/boot.scr && grep initrd.img- /boot/extlinux/extlinux.conf",
};

/** Packages make these anew each time, with a random key or the time of day. */
const RANDOM =
  /^\/(etc\/ssh\/ssh_host_|var\/lib\/dkms\/|usr\/lib\/modules\/[^/]+\/updates\/dkms\/)/;

buildTest.for(Object.keys(SYSTEMS))("%s is the same without short cuts", async (name, { box }) => {
  install("python3", "qemu-user-static");
  const [suite, arch] = name.split(" ");
  const components = ["main", "non-free-firmware"];
  const steps = [
    ...diskSteps({ size: "3G" }).map((step) => (step.mkfs ? { ...step, label: "root" } : step)),
    { debootstrap: suite, arch, components, target: "root", variant: "minbase", updates: true },
    ...SYSTEMS[name],
    inImage(RESULTS[name]),
  ];
  const env = { SOURCE_DATE_EPOCH: "1750000000" };
  await box.build(steps, ["--backend=staged", `--cache-dir=${CACHE}`], { env });
  sh("mv test.img short.img", box.directory);
  await box.build(steps, ["--backend=staged", "--no-shortcuts"], { env });

  const report = await json(box, ["diff", "short.img", "test.img"]);
  const trees = ["short.img", "test.img"].map((image) =>
    mountedTree(box, `mount -o ro,offset=${2 ** 20} ${image} view`),
  );
  const differences = expected(...trees);
  expect(differences.filter((line) => !RANDOM.test(line)).join("\n")).toBe("");
  expect(reported(report)).toEqual(differences);
  expect([report.disk, report.partitions, report.packages]).toEqual([[], [], []]);
});
