import { buildTest, busyboxSteps, expect, inImage, THOROUGH } from "../support/index.js";

buildTest(
  "they last into later steps, hide the host's disks, and leave nothing",
  THOROUGH,
  async ({ box }) => {
    const image = await box.steps([
      ...busyboxSteps(),
      { "virtual-filesystems": "root" },
      inImage(
        "echo x >/run/lock/a; echo x >/dev/shm/a; mount -t proc proc /proc; mount -t sysfs sys /sys; umount /sys",
      ),
      inImage(
        "cat /run/lock/a /dev/shm/a >/seen; ls /proc/self/stat /sys/block /dev/pts/ptmx >/dev/null; find /dev -type b >/disks",
      ),
    ]);
    expect(image.read("/seen")).toBe("x\nx\n");
    expect(image.read("/disks")).toMatch(/^(\/dev\/loop\d+(p1)?\n){2}$/);
    expect(["/run", "/dev", "/proc", "/sys"].flatMap((path) => image.list(path))).toEqual([]);
  },
);
