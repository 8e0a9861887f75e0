import { buildTest, diskSteps, expect, inImage } from "../support/index.js";
import { CACHE } from "./support.js";

const install = (...packages) => ({ apt: "install", tag: "root", packages, cache: false });

/** Lists the installed initramfs in /NAME.ours, and one that mkinitramfs makes unaided in /NAME.plain. */
const list = (name) =>
  inImage(`describe() {
      rm -rf /tmp/unpacked; unmkinitramfs "$1" /tmp/unpacked; cd /tmp/unpacked
      { find . -printf '%p %y %m %U %G %n %l\\n'; find . -type f -exec sha256sum {} +; } | sort; cd /
    }
    describe /boot/initrd.img-* >/${name}.ours
    mkinitramfs -o /tmp/plain $(ls /lib/modules); describe /tmp/plain >/${name}.plain`);

buildTest.for(["trixie", "bookworm"])(
  "in %s, each initramfs of a build equals the plain one",
  async (suite, { box }) => {
    const steps = [
      ...diskSteps({ size: "2G" }),
      { debootstrap: suite, target: "root", variant: "minbase" },
      install("linux-image-amd64"),
      list("first"),
      install("dmsetup"),
      list("second"),
      inImage(`mkdir -p /lib/firmware/tigon; echo new >/lib/firmware/tigon/tg3.bin
        echo 'softdep e1000 pre: minix' >/etc/modprobe.d/test.conf`),
      install("ntfs-3g"),
      list("changed"),
    ];
    await box.build(steps, [`--cache-dir=${CACHE}`]);
    const read = (name) => box.image().read(`/${name}`);
    for (const name of ["first", "second", "changed"])
      expect(read(`${name}.ours`).split("\n")).toEqual(read(`${name}.plain`).split("\n"));
    expect(read("first.ours")).toContain("/e1000.ko");
    expect(read("second.ours")).toContain("/dmsetup");
    expect(read("changed.ours")).toMatch(/minix\.ko[^]*tigon\/tg3\.bin/);
  },
);
