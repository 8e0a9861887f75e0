import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { adaptCommandLine } from "../../src/boot/direct/command-line.js";
import { parseExtlinux } from "../../src/loaders/boards.js";
import { prepareMachine } from "../../src/boot/prepare.js";
import { expect, sh, test, THOROUGH } from "../support/index.js";

/** The header of a kernel, and then its name. */
function kernel(offset, mark, name) {
  const bytes = Buffer.alloc(1024);
  bytes.write(mark, offset, "latin1");
  return Buffer.concat([bytes, Buffer.from(name)]);
}
const arm64 = (name) => kernel(56, "ARMd", name);

/** Makes an image of a FAT volume, flagged as bootable, and an ext4 one, and returns its machine. */
async function machineFor(box, { fat = {}, ext = {}, setUp = "", format = "raw" }) {
  sh("rm -rf fat ext; mkdir fat ext", box.directory);
  for (const [name, contents] of Object.entries(fat)) box.write(`fat/${name}`, contents);
  for (const [name, contents] of Object.entries({ "etc/passwd": "root", ...ext }))
    box.write(`ext/${name}`, contents);
  sh(
    `${setUp}
    rm -f a; truncate -s 20M a
    parted -s a mklabel msdos mkpart primary fat16 1MiB 9MiB mkpart primary 9MiB 19MiB set 1 boot on
    mformat -i a@@1M -T 16384; [ -z "$(ls fat)" ] || mcopy -s -i a@@1M fat/* ::
    mkfs.ext4 -qF -d ext -E offset=9437184 a 10M; qemu-img convert -O ${format} a 'b@@?.img'`,
    box.directory,
  );
  const { firmware, architecture, direct } = await prepareMachine(
    box.path("b@@?.img"),
    {},
    async () => undefined,
  );
  const files = [direct.kernel, direct.initramfs].map(
    (path) => path && readFileSync(path, "latin1"),
  );
  // The archive with the guest's agent follows the image's own initramfs.
  const own = files[1]?.replace(/\0*070701[^]*vmdb2-ts-agent[^]*/, "");
  return [firmware, architecture, files[0].slice(1024), own, direct.commandLine];
}

test(
  "a board's kernel is found where its firmware would look",
  THOROUGH,
  async ({ box, needs }) => {
    needs("parted", "mformat", "qemu-img", "debugfs");
    const pi = {
      "config.txt":
        "kernel=old\n# kernel=no\nkernel=vmlinuz-1\ninitramfs initrd.img-1 followkernel\n",
      "cmdline.txt": "console=serial0,115200 root=/dev/mmcblk0p2 rw\n",
      "vmlinuz-1": gzipSync(arm64("pi")),
      "initrd.img-1": "one",
    };
    expect(await machineFor(box, { fat: pi, format: "qcow2" })).toEqual([
      "none",
      "arm64",
      "pi",
      "one",
      "root=/dev/vda2 rw console=ttyAMA0",
    ]);

    const extlinux = {
      "boot/extlinux/extlinux.conf":
        "default b\nlabel a\n linux /none\nlabel b\n linux ../../vmlinuz\n initrd /boot/i\n append root=LABEL=x",
      "boot/k": kernel(36, "\x18\x28\x6f\x01", "linked"),
      "boot/i": "two",
    };
    expect(await machineFor(box, { ext: extlinux, setUp: "ln -s boot/k ext/vmlinuz" })).toEqual([
      "none",
      "armhf",
      "linked",
      "two",
      "root=LABEL=x console=ttyAMA0",
    ]);

    const plain = {
      "boot/vmlinux-6.9.0": kernel(56, "RSC\x05", "older"),
      "boot/vmlinux-6.12.0": kernel(56, "RSC\x05", "newest"),
      "boot/initrd.img-6.12.0": "three",
    };
    expect(await machineFor(box, { ext: plain })).toEqual([
      "none",
      "riscv64",
      "newest",
      "three",
      "root=/dev/vda2 rootwait rw console=ttyS0",
    ]);

    await expect(machineFor(box, { fat: { ...pi, "initrd.img-1": "" } })).rejects.toThrow(
      "it is to start /initrd.img-1, which is missing or empty",
    );
  },
);

test("extlinux.conf's default entry is the marked one, else the named one, else the first", () => {
  const entries = "LABEL a\n KERNEL /a\n APPEND initrd=/i,/j ro\nLABEL b\n LINUX /b\n";
  expect(parseExtlinux(entries)).toEqual({
    kernel: "/a",
    initramfs: ["/i", "/j"],
    append: "initrd=/i,/j ro",
  });
  expect(parseExtlinux(`DEFAULT b\nAPPEND all\n${entries}`)).toEqual({
    kernel: "/b",
    initramfs: [],
    append: "all",
  });
  expect(parseExtlinux(`DEFAULT a\n${entries} MENU DEFAULT\n`).kernel).toBe("/b");
  expect(parseExtlinux("# label a\n")).toBeUndefined();
});

test("only the console and the board's own device names change on the command line", () => {
  const adapt = (line, fstab) =>
    adaptCommandLine(line, { serialPort: "ttyS0", rootPartition: 2, fstab });
  expect(adapt('root=PARTUUID=1-02 earlycon=pl011,0x1 a="b console=c" ${extra} -- console=x')).toBe(
    'root=PARTUUID=1-02 a="b console=c" console=ttyS0 -- console=x',
  );
  expect(
    adapt("root=/dev/nvme0n1p3", "LABEL=r / ext4 defaults\n# /dev/sda1 /old vfat defaults"),
  ).toBe("root=/dev/vda3 console=ttyS0");
  expect(adapt("root=/dev/sda2", "/dev/sda2 / ext4 defaults\n/dev/sda1 /boot vfat ro 0 2")).toBe(
    "root=/dev/vda2 fstab=no rw systemd.mount-extra=/dev/vda1:/boot:vfat:ro console=ttyS0",
  );
});
