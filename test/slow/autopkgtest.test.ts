import { execa } from "execa";
import { hostMirror } from "../../src/host/machine/mirror.js";
import { Runner } from "../../src/host/process/runner.js";
import { buildTest, expect, sh } from "../support/index.js";
import { inCheckout, inGuest, install } from "./support.js";

buildTest.for(["bios", "efi"])(
  "autopkgtest-build-qemu --boot=%s builds an image that boots",
  async (boot, { box }) => {
    install("autopkgtest", "debootstrap");
    sh(`mkdir bin; ln -s '${inCheckout("vmdb2-ts")}' bin/vmdb2`, box.directory);
    const values = [
      `--boot=${boot}`,
      `--mirror=${await hostMirror(new Runner())}`,
      "--size=4G",
      "trixie",
      "test.qcow2",
    ];
    await execa("autopkgtest-build-qemu", values, {
      cwd: box.directory,
      env: { PATH: `${box.path("bin")}:${process.env.PATH}`, TMPDIR: box.path("tmp") },
    });
    const output = await inGuest(
      box,
      "hostname; findmnt --fstab --evaluate -no SOURCE,TARGET; findmnt -no SOURCE /",
      { image: "test.qcow2" },
    );
    expect(output).toBe(
      boot === "bios"
        ? "host\n/dev/vda1 /\n/dev/vda1"
        : "host\n/dev/vda2 /\n/dev/vda1 /boot/efi\n/dev/vda2",
    );
  },
);
