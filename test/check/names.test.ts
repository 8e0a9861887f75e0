import { readBootFiles } from "../../src/check/boot/boot-files.js";
import { checkNames } from "../../src/check/boot/names.js";
import { ImageFiles } from "../../src/files/files.js";
import { expect, test } from "../support/index.js";

const KNOWN = ["UUID=aaaa-1111", "PARTUUID=cafe-01", "LABEL=my root", "PARTLABEL=sys"];
const MOUNTS = ["/", "/boot/efi"].map((path) => ({ path, volume: { stack: () => [] } }) as never);

const entry = (uuid) =>
  `menuentry 'A {' $id {\n  search --no-floppy --fs-uuid --set=root --hint-bios=hd0,gpt2 ${uuid}\n  linux /vmlinuz root=UUID=${uuid} ro\n}\n`;
const section = (name, text) =>
  `### BEGIN /etc/grub.d/${name} ###\n${text}### END /etc/grub.d/${name} ###\n`;
const label = (name, root) => `label ${name}\n  linux /vmlinuz\n  append root=${root} ro\n`;
const [own, other] = [entry("aaaa-1111"), entry("bbbb-2222")];

const FSTAB = "/etc/fstab";
const GRUB = "/boot/grub/grub.cfg";
const CMDLINE = "/boot/firmware/cmdline.txt";
const EXTLINUX = "/boot/extlinux/extlinux.conf";
const ENTRY = "/boot/efi/loader/entries/a.conf";
const TWO_ENTRIES = {
  [ENTRY]: "linux /a\noptions root=LABEL=usb",
  "/boot/efi/loader/entries/b.conf": "linux /b\noptions root=PARTLABEL=sys",
};
const CRYPTTAB = { "/etc/crypttab": "vault UUID=bbbb-2222 none luks" };

const CASES = {
  faults: [
    { [FSTAB]: "LABEL=gone / ext4 defaults" },
    { [FSTAB]: "UUID= / ext4 nofail" },
    { [FSTAB]: 'UUID="" /usr ext4 defaults' },
    { [FSTAB]: "PARTLABEL=gone /boot/ ext4 defaults" },
    { [FSTAB]: "UUID=cafe-01 /boot/efi vfat defaults" },
    { [FSTAB]: "/dev/disk/by-label/gone /usr ext4 defaults" },
    { [FSTAB]: "/dev/mapper/vault / ext4 defaults", ...CRYPTTAB },
    { [CMDLINE]: "console=tty1 root=PARTUUID= rw" },
    { [CMDLINE]: "root=PARTUUID=-02 rw" },
    { [CMDLINE]: "root=PARTLABEL=sys root=LABEL=gone" },
    { "/cmdline.txt": "root=LABEL=gone\r\n" },
    { "/etc/kernel/cmdline": "root=PARTLABEL=sys mount.usr=LABEL=gone" },
    { "/etc/default/raspi-firmware": "#ROOTPART=/dev/sda\nROOTPART=LABEL=gone" },
    { "/etc/default/u-boot": 'U_BOOT_ROOT="root=UUID="' },
    { "/etc/initramfs-tools/conf.d/resume": "RESUME=UUID=bbbb-2222" },
    { [GRUB]: other + own },
    { [GRUB]: `set default="1"\n${own}${other}` },
    { [GRUB]: section("10_linux", `${own}submenu 'More' {\n${other}}\n`) },
    { [GRUB]: "search --label --set root gone" },
    { [GRUB]: "search --no-floppy --fs-uuid --set=root " },
    { "/boot/efi/EFI/debian/grub.cfg": "search.fs_uuid bbbb-2222 root hd0,gpt2" },
    { [EXTLINUX]: `default b\n${label("a", "PARTLABEL=sys")}${label("b", "LABEL=gone")}` },
    { [ENTRY]: "options root=LABEL=gone" },
    { ...TWO_ENTRIES, "/boot/efi/loader/loader.conf": "default a.conf" },
  ],
  warnings: [
    { [FSTAB]: "UUID=bbbb-2222 /data ext4 defaults" },
    { [FSTAB]: "LABEL=swap none swap sw" },
    CRYPTTAB,
    { [GRUB]: own + other },
    { [GRUB]: section("10_linux", own) + section("40_custom", other) },
    { [GRUB]: section("30_os-prober", other) },
    { [GRUB]: `menuentry W {\nsearch -u -s root bbbb-2222\nchainloader /w.efi\n}\n${own}` },
    { [GRUB]: `search --label --set=stick usb\n${own}` },
    { [EXTLINUX]: label("a", "PARTLABEL=sys") + label("b", "LABEL=usb") },
    { "/boot/boot.cmd": 'setenv a "root=LABEL=usb"\nsetenv b "root=/dev/mmcblk0p1"' },
    TWO_ENTRIES,
  ],
  nothing: [
    { [FSTAB]: "# UUID=bbbb-2222 / ext4\nLABEL=my\\040root / ext4 defaults\n/dev/sdb1 /a ext4" },
    { [FSTAB]: 'LABEL="my root" / ext4 defaults\nLABEL=usb /mnt ext4 noauto' },
    { [FSTAB]: "/dev/disk/by-label/my\\x20root / ext4 defaults" },
    { [CMDLINE]: 'root=LABEL="my root" rw' },
    { [CMDLINE]: 'ro root="LABEL=my root" rw' },
    { [CMDLINE]: "root=PARTUUID=cafe-01/PARTNROFF=1 nfsroot=LABEL=x" },
    {
      [GRUB]: 'search --fs-uuid --set=root $id\nlinux /k root=UUID=${id}\nlinux /k root=UUID="$id"',
    },
    { [GRUB]: "search --file --set=root /marker\nsearch --label 'my root' --set root" },
    { "/boot/boot.cmd": 'setenv bootargs "root=PARTUUID=${uuid} rw"' },
    { "/boot/efi/EFI/readme": "a file where a directory may be", "/efi": "" },
  ],
};

for (const [expected, cases] of Object.entries(CASES)) {
  test.for(cases)(`${expected}: %j`, async (contents, { box }) => {
    for (const [path, text] of Object.entries(contents)) box.write(`root${path}`, String(text));
    const files = await readBootFiles(new ImageFiles(box.path("root")));
    const found = checkNames(files, MOUNTS, ({ kind, value }) =>
      KNOWN.includes(`${kind}=${value}`),
    );
    const kinds = Object.entries(found).filter(([, list]) => list.length > 0);
    expect(kinds[0]?.[0] ?? "nothing").toBe(expected);
  });
}
