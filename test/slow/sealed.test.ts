import { part } from "../support/disks.js";
import { buildTest, device, expect, inImage, sh, tableOf } from "../support/index.js";
import { buildSpec, CACHE, inGuest, install, tarball } from "./support.js";

const unless = "rootfs_unpacked";
const ROOTFS = `--rootfs-tarball=${tarball("sealed")}`;
const system = [
  { "unpack-rootfs": "root" },
  { debootstrap: "bookworm", arch: "amd64", variant: "minbase", target: "root", unless },
  {
    apt: "install",
    tag: "root",
    recommends: false,
    packages: ["linux-image-cloud-amd64", "systemd-sysv", "udev", "dbus", "login", "zstd"],
    unless,
  },
  { "cache-rootfs": "root", unless },
  { user: "root", "empty-password": true },
  { fstab: "root" },
];

/** An ESP, a spare partition, the root, and a last volume that is cut down to its files. */
const volumes = (type, last, spareEnd = "120MiB") => [
  { mkimg: device, size: "auto" },
  { mklabel: "gpt", device },
  part("esp", "1MiB", "100MiB"),
  part("spare", "100MiB", spareEnd),
  part("root", "120MiB", "800MiB"),
  part("last", "800MiB", "100%"),
  { mkfs: "vfat", partition: "esp" },
  { mkfs: type, partition: "root", options: type === "erofs" ? [] : "-comp lz4" },
  { mkfs: "ext4", partition: "last" },
  { mount: "root" },
  { mount: "last", "mount-on": "root", dirname: last },
];

const sealing = [
  { verity: "root", hash: "spare" },
  { "systemd-boot": "root", efi: "esp" },
];

buildTest.for([
  ["erofs", "staged"],
  ["squashfs", "loop"],
])("GRUB boots a root of %s, built on %s", async ([type, backend], { box }) => {
  const grub = { grub: "uefi", tag: "root", efi: "esp", console: "serial" };
  const spec = box.spec([...volumes(type, "/boot"), ...system, grub]);
  await buildSpec(box, spec, `--backend=${backend}`, ROOTFS);
  expect((await inGuest(box, "findmnt -no FSTYPE /")).trim()).toBe(type);
});

buildTest("the hash and the entry follow a later change of the initramfs", async ({ box }) => {
  install("cryptsetup-bin", "mtools");
  const later = inImage(
    "echo late >/late; echo LATE=1 >/etc/initramfs-tools/conf.d/late; update-initramfs -u",
  );
  await buildSpec(
    box,
    box.spec([...volumes("erofs", "/var"), ...system, ...sealing, later]),
    ROOTFS,
  );
  const [, tree, root] = tableOf(box.path("test.img")).partitions;
  for (const [name, { start, size }] of Object.entries({ tree, root }))
    sh(
      `dd if=test.img of=${name} bs=1M skip=${start / 2048} count=${size / 2048} conv=sparse status=none`,
      box.directory,
    );
  sh(
    `mkdir esp; mcopy -s -i test.img@@1M :: esp; test ! -e esp/loader/random-seed
    veritysetup verify root tree "$(grep -oP 'roothash=\\K\\w+' esp/loader/entries/*)"
    fsck.erofs --extract=files root; test -e files/late; cmp files/boot/initrd.img-* esp/debian/*/initrd*
    grep '^/dev/mapper/root / erofs ro 0 0$' files/etc/fstab`,
    box.directory,
  );
});

buildTest("a hash tree that does not fit is an error with both sizes", async ({ box }) => {
  const steps = [...volumes("erofs", "/var", "101MiB"), ...system, ...sealing];
  const { status, stderr } = await box.attempt(steps, [
    "--install-deps",
    `--cache-dir=${CACHE}`,
    ROOTFS,
  ]);
  expect(stderr).toMatch(
    /\(verity\): the volume "spare" is too small: it has 1.* takes [\d.]+ MiB/,
  );
  expect(status).toBe(1);
});
