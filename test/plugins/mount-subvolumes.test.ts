import { wrongSubvolumes } from "../../src/check/boot/subvolumes.js";
import { disk, part, remarksOn } from "../support/disks.js";
import { buildTest, expect, test, THOROUGH } from "../support/index.js";
import { expectSubvolumes, subvolumeSteps } from "../support/subvolumes.js";

// A staged build needs a newer mkfs.btrfs than Debian 12 has, so test/slow/disks.test.ts tries that.
buildTest(
  "mounts one btrfs once for each subvolume, compressed",
  THOROUGH,
  async ({ box, needs }) => {
    needs("mkfs.btrfs");
    await box.build(subvolumeSteps(), ["--backend=loop", "--strict"]);
    expectSubvolumes(box);
  },
);

buildTest("the preflight says that mkfs.btrfs is too old to stage subvolumes", async ({ box }) => {
  box.write("bin/mkfs.btrfs", "#!/bin/sh\necho '-r|--rootdir DIR'\n", 0o755);
  const env = { PATH: `${box.path("bin")}:${process.env.PATH}` };
  const { stdout, stderr } = await box.attempt(subvolumeSteps(), ["--backend=staged"], { env });
  expect(stderr).toMatch(
    /test.vmdb:6:.*cannot make subvolumes or compress: .*mkfs.btrfs is too old/,
  );
  expect(stdout + stderr).not.toContain("[1/");
});

const home = { "mount-on": "root", dirname: "/home" };

test.for([
  ["ext4", [{ subvolume: "@" }], /^6 error: .*only btrfs has subvolumes/],
  ["ext4", [{ options: "compress=zstd" }], /^6 error: .*no option "compress"/],
  ["ext4", [{ options: "noatiem,x-systemd.growfs" }], /^6 warning: "noatiem" is not a known/],
  ["ext4", [{ options: "ro noatime" }], /^6 error: .*commas between them/],
  ["btrfs", [{ options: "compress=xz" }], /^6 error: .*zstd, zlib, lzo/],
  ["btrfs", [{ subvolume: "../x" }], /^6 error: .*must be a name/],
  ["btrfs", [{ subvolume: "a,b" }], /^6 error: .*must be a name/],
  ["btrfs", [{ subvolume: "@", options: "subvol=x" }], /^6 error: .*contradicts/],
  ["btrfs", [{ subvolume: "@" }, { subvolume: "/@/", ...home }], /^7 error: .*mounted already/],
  ["btrfs", [{ subvolume: "@" }, { subvolume: "@home" }], /^7 error: .*needs a place/],
  ["btrfs", [{}, { subvolume: "h", options: "compress", ...home }], /^7 warning: .*first mount/],
])("planning judges %s mounted with %j", async ([mkfs, mounts, message]) => {
  const steps = [...disk("gpt"), part("root", "1MiB", "100%"), { mkfs, partition: "root" }];
  expect(
    await remarksOn([...steps, ...mounts.map((keys) => ({ mount: "root", ...keys }))]),
  ).toEqual([expect.stringMatching(message)]);
});

test("the final check finds a line of fstab with the wrong subvolume", () => {
  const root = { path: "/", subvolume: "@" };
  const mounts = [root, { path: "/home", subvolume: "@home", root }];
  const faults = (...lines) =>
    wrongSubvolumes(
      [{ kind: "fstab", lines: lines.map((text, place) => ({ place, text })) }],
      mounts,
    );
  expect(
    faults("a / btrfs defaults", "a /home/ btrfs ro,subvol=/@home", "a /srv btrfs subvol=x"),
  ).toEqual([]);
  expect(faults("a / btrfs subvol=@root", "a /home btrfs defaults")).toEqual([
    "0 lacks subvol=@, which holds the files of /",
    "1 lacks subvol=@home, which holds the files of /home",
  ]);
});
