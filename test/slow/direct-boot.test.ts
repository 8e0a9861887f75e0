import { buildTest, diskSteps, expect, onHost, sh } from "../support/index.js";
import { useSuite } from "./support.js";

/** Unpacks Debian 13's kernel and busybox for an architecture into the directory "files". */
async function fetchKernel(box, architecture, flavour) {
  await useSuite(box, "trixie", architecture);
  sh(
    `kernel=$(apt-cache -c apt.conf depends linux-image-${flavour} | awk '/Depends/ { print $2; exit }')
    apt-get -c apt.conf download "$kernel" busybox-static; mkdir files
    dpkg --extract busybox*.deb files; dpkg --fsys-tarfile linux-*.deb | tar -xC files ./boot`,
    box.directory,
  );
}

// A whole system would take many minutes to build for each, so the initramfs is just busybox.
buildTest.for([
  ["arm64", "arm64", "aarch64"],
  ["armhf", "armmp", "armv7l"],
  ["riscv64", "riscv64", "riscv64"],
  ["amd64", "cloud-amd64", "x86_64"],
])(
  "boot starts Debian's %s kernel from /boot",
  async ([architecture, flavour, machine], { box }) => {
    await fetchKernel(box, architecture, flavour);
    const init = `#!/usr/bin/busybox sh
    busybox mkdir /proc; busybox mount -t proc proc /proc
    echo "this is $(busybox uname -m) with $(busybox cat /proc/cmdline)"; busybox poweroff -f`;
    box.write("files/init", init, 0o755);
    const script = `cd files; version=$(ls boot | sed -n 's/^vmlinu.-//p')
    mkdir $ROOT/boot $ROOT/etc; cp boot/vmlinu* $ROOT/boot; echo root >$ROOT/etc/passwd
    printf '%s\\n' init usr usr/bin usr/bin/busybox | busybox cpio -o -H newc >$ROOT/boot/initrd.img-$version`;
    await box.build([...diskSteps({ size: "100M" }), onHost(script)]);
    const expected = `this is ${machine} with root=/dev/vda1`;
    expect(
      await box.run(["boot", "test.img", "--install-deps", "--timeout=120", "--expect", expected]),
    ).toMatchObject({
      status: 0,
      stderr: expect.stringContaining("the board's own firmware is not tested"),
    });
  },
);
