import {
  buildTest,
  device,
  diskSteps,
  expect,
  onHost,
  partitionSteps,
  sh,
} from "../support/index.js";
import { underGuestKernel } from "./guest-kernel.js";
import { baseTarball, inCheckout, inGuest, stepsOf } from "./support.js";

const NOTHING_LEFT =
  'dmsetup ls | grep -v "^No devices" | cut -f1; losetup --list --noheadings --output BACK-FILE';

buildTest("the kernel's FAT driver is used where there is one", async ({ box }) => {
  box.spec([
    ...diskSteps({ type: "vfat" }),
    { "create-file": "/Über/long name", contents: "text", uid: 5 },
    onHost("findmnt -no FSTYPE $ROOT >type"),
  ]);
  await underGuestKernel(box, "vmdb2-ts --output test.img test.vmdb");
  expect(
    sh(
      "cat type; dd if=test.img of=part bs=1M skip=1; fsck.vfat -n part >&2; mtype -i part '::/Über/long name'",
      box.directory,
    ),
  ).toBe("vfat\ntext");
});

buildTest(
  "a volume group leaves the host's of the same name alone, and lvscan finds it again",
  async ({ box }) => {
    const file = (contents) => ({ "create-file": `/${contents}`, contents });
    box.spec(
      [
        ...partitionSteps("gpt", ["a", "b"], [1, 30, 60]),
        { vgcreate: "my-vg", physical: ["a", "b"] },
        { lvcreate: "my-vg", name: "small", size: "8M" },
        { lvcreate: "my-vg", name: "root", size: "fill" },
        ...[{ mkfs: "ext4", partition: "root" }, { mount: "root" }, file("first")],
      ],
      "make.vmdb",
    );
    box.spec(
      [{ kpartx: device }, { lvscan: "my-vg", tags: ["root"] }, { mount: "root" }, file("second")],
      "change.vmdb",
    );
    // LVM itself, not our mapping, reads the result back.
    const output = await underGuestKernel(
      box,
      `export DM_DISABLE_UDEV=1; exec 3>&1 >&2; truncate -s 20M host.img; host=$(losetup -f --show host.img)
    vgcreate my-vg $host; lvcreate -Zn -L 8M -n root my-vg; vgmknodes; mkfs.ext2 /dev/my-vg/root; before=$(sha256sum <host.img)
    vmdb2-ts --output test.img make.vmdb; vmdb2-ts --image test.img change.vmdb
    [ "$before" = "$(sha256sum <host.img)" ]; e2fsck -fn /dev/my-vg/root; { ${NOTHING_LEFT}; } >&3
    vgchange -an my-vg; losetup -d $host; partx --update $(losetup -fP --show test.img); vgchange -ay my-vg; vgmknodes
    e2fsck -fn /dev/my-vg/root; debugfs -R 'cat /first' /dev/my-vg/root >&3; debugfs -R 'cat /second' /dev/my-vg/root >&3`,
    );
    expect(output).toBe(`my--vg-root\n${box.path("host.img")}\nfirstsecond`);
  },
);

buildTest(
  "LUKS takes its key in each way, keeps it secret, and is closed even by SIGKILL",
  async ({ box }) => {
    box.write("key", "from-file\n");
    const keys = [
      { name: "root", password: "from-spec" },
      { tag: "taken", "key-file": "key" },
      { name: "c", "key-cmd": "printf 'from-%s\\nmore' command" },
    ];
    const steps = [
      ...partitionSteps("gpt", ["0", "1", "2"], [1, 25, 49, 73]),
      ...keys.map((key, n) => ({ cryptsetup: String(n), ...key })),
    ];
    box.spec([
      ...steps,
      { mkfs: "ext4", partition: "root" },
      { mkfs: "swap", partition: "taken" },
      { mount: "root" },
      { fstab: "root" },
      onHost("cp $ROOT/etc/crypttab ."),
    ]);
    box.spec(
      [
        ...steps.slice(0, -2),
        { mkfs: "ext4", partition: "root" },
        { mount: "root" },
        onHost("touch started; sleep 999"),
      ],
      "killed.vmdb",
    );
    const output = await underGuestKernel(
      box,
      `export DM_DISABLE_UDEV=1; exec 3>&1 >&2; dmsetup create taken --notable
    vmdb2-ts -v --log a.log --output test.img test.vmdb
    vmdb2-ts --output killed.img killed.vmdb & pid=$!
    until [ -e started ]; do kill -0 $pid; sleep 1; done; kill -9 $(pgrep -P $pid) $pid; sleep 10
    rm .killed.img.vmdb2-ts-*
    { ${NOTHING_LEFT}; } >&3
    disk=$(losetup -fP --show test.img); partx --update $disk
    printf from-spec | cryptsetup open --test-passphrase --key-file=- $disk"p1"
    cryptsetup open --test-passphrase --key-file=key $disk"p2"
    printf from-command | cryptsetup open --test-passphrase --key-file=- $disk"p3"`,
    );
    expect(output).toBe("taken\n");
    expect(sh("cat a.log stderr", box.directory)).not.toMatch(/from-(spec|file|command)/);
    const uuid = (n) => box.image("test.img", n).probe().UUID;
    expect(sh("cat crypttab", box.directory)).toBe(
      `root UUID=${uuid(1)} none luks,discard\ntaken UUID=${uuid(2)} none luks,discard,initramfs`,
    );
  },
);

buildTest("device-mapper finds the same in a staged image as in one from loop", async ({ box }) => {
  const steps = [
    ...partitionSteps("gpt", ["container"], [1, 90]),
    { cryptsetup: "container", name: "clear", password: "from-spec" },
    { vgcreate: "vg", physical: ["clear"] },
    { lvcreate: "vg", name: "swap", size: "10%VG" },
    { lvcreate: "vg", name: "root", size: "fill" },
    { mkfs: "swap", partition: "swap" },
    { mkfs: "ext4", partition: "root" },
    { mount: "root" },
    onHost("cd $ROOT; cp /bin/ls .; head -c 9M /dev/zero >zeros"),
  ];
  box.spec(steps);
  // The key's derivation is fitted to the memory of the machine, so both builds run in the guest.
  await underGuestKernel(
    box,
    `export DM_DISABLE_UDEV=1; mkdir view
    for backend in loop staged; do
      vmdb2-ts --backend $backend --output $backend.img test.vmdb
      disk=$(losetup -fP --show $backend.img); partx --update $disk
      printf from-spec | cryptsetup open --key-file=- $disk"p1" clear; vgchange -ay vg; vgmknodes
      vgck vg; e2fsck -fn /dev/vg/root; mount /dev/vg/root view
      {
        cryptsetup status clear | grep -E 'cipher|size|offset'
        lvs --segments -o lv_name,lv_attr,seg_pe_ranges; pvs -o pe_start,pv_size,pv_mda_size,pv_attr
        blkid -o value -s TYPE /dev/vg/swap; sha256sum view/ls view/zeros
      } >$backend.txt
      umount view; vgchange -an vg; cryptsetup close clear; losetup -d $disk
    done`,
  );
  expect(sh("cat staged.txt", box.directory)).toBe(sh("cat loop.txt", box.directory));
  expect(sh("cat staged.txt", box.directory)).toMatch(/aes-xts-plain64[^]*clear:1-17[^]*zeros/);
});

buildTest("lvm-luks.vmdb boots once given its passphrase", async ({ box }) => {
  // The guest kernel has no network and is slow, so the packages are installed out here.
  const spec = inCheckout("examples/lvm-luks.vmdb");
  const { packages } = (await stepsOf("lvm-luks.vmdb")).find((step) => step.apt);
  sh(`cp ${await baseTarball(box)} root.tar.zst`, box.directory);
  const quick = {
    "create-file": "/etc/initramfs-tools/conf.d/smoke",
    contents: "MODULES=list\n\n",
  };
  const drivers = {
    "create-file": "/etc/initramfs-tools/modules",
    contents: "virtio_pci\nvirtio_blk\next4\n\n",
  };
  await box.build(
    [
      ...diskSteps({ size: "3G" }),
      { "unpack-rootfs": "root" },
      quick,
      drivers,
      { apt: "install", tag: "root", packages },
      { "cache-rootfs": "root", force: true },
    ],
    ["--rootfs-tarball", "root.tar.zst"],
  );
  box.write("secret.txt", "open sesame\n");
  await underGuestKernel(
    box,
    `vmdb2-ts --log a.log --no-cache --rootfs-tarball root.tar.zst --output test.img '${spec}'`,
  );
  const output = await inGuest(
    box,
    "systemctl is-system-running --wait; lsblk -snro TYPE $(findmnt -no SOURCE /); wc -l </proc/swaps",
    { flags: ["--passphrase-file", "secret.txt"] },
  );
  expect(output.split("\n")).toEqual(["running", "lvm", "crypt", "part", "disk", "2"]);
});
