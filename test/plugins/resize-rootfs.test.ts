import { existsSync, readFileSync } from "node:fs";
import { debianTest } from "../support/debian.js";
import { remarksOn } from "../support/disks.js";
import {
  buildTest,
  expect,
  onHost,
  partitionSteps,
  sh,
  tableOf,
  test,
  THOROUGH,
} from "../support/index.js";

// smoke/disks.md and smoke/device.md boot it.

const layout = (type = "ext4") => [
  ...partitionSteps("gpt", ["root", "data"], [1, 100, 200]),
  { mkfs: "ext4", partition: "root" },
  { mkfs: type, partition: "data" },
  { mount: "root" },
  { mount: "data", "mount-on": "root", dirname: "/var/data" },
];
const grow = (tag) => ({ "resize-rootfs": tag });
const unmounted = layout().slice(0, -1);

test.for([
  [[...layout(), grow("data")], []],
  [[...unmounted, grow("root"), layout().at(-1)], [/note: "data" is the volume that will grow/]],
  [[...unmounted, grow("root")], [/warning: "root" is not on the disk's last partition/]],
  [[...unmounted, onHost("parted image rm 2"), grow("root")], []],
  [[...layout("ext2"), grow("data")], []],
  [[...layout("f2fs"), grow("data")], [/warning: "data" is f2fs, which cannot grow/]],
  [[...layout("erofs"), grow("root")], [/warning: "data" is erofs, which cannot grow/]],
])("what cannot grow is warned of while planning: %#", async ([steps, remarks]) => {
  expect(await remarksOn(steps)).toEqual(remarks.map((remark) => expect.stringMatching(remark)));
});

const SCRIPT = new URL("../../plugins/resize-rootfs/resize-rootfs.sh", import.meta.url);

/** Runs the script on a disk that has grown from 64 MiB, and returns its last partition in sectors. */
function growDisk(box, { table, size, number = 1, sfdisk = "", sector = 512 }) {
  const script = readFileSync(SCRIPT, "utf8")
    .replace(/^POINT=\/$/m, `POINT=${box.path("m")}`)
    .replaceAll("/etc", box.path("etc"));
  box.write("resize", script);
  // Not every host lets a mounted filesystem grow.
  box.write("bin/resize2fs", "#!/bin/sh\n", 0o755);
  if (sfdisk) box.write("bin/sfdisk", `#!/bin/sh\nPATH=\${PATH#*:}\n${sfdisk}\n`, 0o755);
  box.write(
    "run",
    `mkdir m; truncate -s 64M disk
    loop=$(losetup --find --show --sector-size ${sector} disk); trap 'losetup --detach $loop' EXIT
    printf '${table}' | sfdisk -q --no-reread --no-tell-kernel $loop
    truncate -s ${size} disk; losetup --set-capacity $loop; partx --add $loop
    mkfs.ext4 -q \${loop}p${number}; mount \${loop}p${number} m
    PATH=$PWD/bin:$PATH sh resize >log 2>&1 || echo failed
    umount m; sfdisk --json $loop >table; partx --delete $loop`,
  );
  const failed = sh("unshare --mount sh -e run", box.directory) === "failed";
  const { partitions } = JSON.parse(readFileSync(box.path("table"), "utf8")).partitiontable;
  return { failed, size: partitions.at(-1).size };
}

buildTest.for([
  [{ table: "2048,", size: "1G" }, 2 ** 21 - 2048],
  [{ table: "2048,", size: "2050G" }, 2 ** 32 - 4096],
  [{ table: "2048,,5\\n4096,", number: 5, size: "4100G" }, 2 ** 32 - 6144],
  [{ table: "256,", size: "2050G", sector: 4096 }, 2050 * 2 ** 18 - 256],
  [{ table: "label: gpt\\n2048,", size: "2050G" }, 2050 * 2 ** 21 - 4096],
])("a partition grows as far as its table allows: %j", async ([disk, size], { box }) => {
  expect(growDisk(box, disk)).toEqual({ failed: false, size });
});

buildTest("a partition that sfdisk has made smaller gets its size back", async ({ box }) => {
  const sfdisk = `[ "$1" != --force ] || [ -e shrunk ] || { echo ,2048 | tee shrunk | sfdisk "$@"; exit; }
    exec sfdisk "$@"`;
  expect(growDisk(box, { table: "2048,", size: "1G", sfdisk })).toEqual({
    failed: true,
    size: 2 ** 17 - 2048,
  });
});

debianTest(
  "a volume that only the build finds unable to grow gets a warning, and a service that does nothing",
  THOROUGH,
  async ({ box, debian }) => {
    const steps = [
      ...partitionSteps("msdos", ["root"], [1, 600, 700]),
      ...debian.steps.slice(3),
      onHost("parted -s {{ output }} mkpart primary 600MiB 700MiB"),
      grow("root"),
    ];
    const { stderr } = await box.build(steps, [...debian.flags, "--backend=staged"]);
    expect(stderr).toMatch(/warning: .*"root" is not on the disk's last partition/);
    expect(tableOf(box.path("test.img")).partitions).toHaveLength(2);
    expect(box.image().read("/etc/default/resize-rootfs")).toBe("POINT=\n");
  },
);

buildTest("udev is kept off the disk while its table changes", ({ box }) => {
  const sfdisk = `for disk; do :; done; flock --shared --nonblock "$disk" touch unlocked; exec sfdisk "$@"`;
  expect(growDisk(box, { table: "2048,", size: "1G", sfdisk }).failed).toBe(false);
  expect(existsSync(box.path("unlocked"))).toBe(false);
});
