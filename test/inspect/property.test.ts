import { asNobody, expect, sh, test, THOROUGH } from "../support/index.js";
import { expectAgreement } from "./random-changes.js";
import { json, withMounts } from "./support.js";

// test/slow has the other kinds.
test.for([
  ["ext4", "ext2", 0],
  ["xfs", "btrfs with zstd", 1],
  ["squashfs with xz", "erofs", 2],
])(
  "diff of %s and %s agrees with the mounted trees",
  THOROUGH,
  async ([first, second, sample], { box, needs }) => {
    needs(
      "root with loop devices",
      "python3",
      "mkfs.xfs",
      "mkfs.btrfs",
      "zstd",
      "setfattr",
      "setcap",
    );
    needs("mksquashfs", "mkfs.erofs", "xz");
    await expectAgreement(box, first, second, sample);
  },
);

test(
  "large and many attributes read the same from ext4 and XFS",
  THOROUGH,
  async ({ box, needs }) => {
    needs("root with loop devices", "mkfs.xfs", "setfattr");
    const fill = (image, last) => `mount ${image} view; touch view/same view/other
    for n in $(seq 12); do setfattr -n user.$n -v "$(seq -s - $((n * n * 15)))" view/same view/other; done
    setfattr -n user.last -v "$(seq -s - 3000)${last}" view/other; umount view`;
    withMounts(
      box,
      `truncate -s 300M ext xfs; mkfs.ext4 -q -b 4096 -O ea_inode ext; mkfs.xfs -q xfs
    ${fill("ext", "a")}; ${fill("xfs", "b")}`,
    );
    const { files } = await json(box, ["diff", "ext", "xfs"]);
    expect(files.map(({ path }) => path)).toEqual(["/lost+found", "/other"]);
    expect(files[1].new.attributes["user.last"]).toBe(`${sh("seq -s - 3000")}b`);
  },
);

test("a btrfs system is put together from its subvolumes", THOROUGH, async ({ box, needs }) => {
  needs("root with loop devices", "mkfs.btrfs");
  withMounts(
    box,
    `truncate -s 120M old.img; mkfs.btrfs -q -L pool old.img; mount old.img view; cd view
    for name in @ @home @/nested; do btrfs -q subvolume create $name; done
    mkdir @/etc @/home; echo a >@home/file; echo a >@/nested/file
    printf 'LABEL=pool %s btrfs subvol=%s\\n' / @ /home /@home >@/etc/fstab
    btrfs -q subvolume snapshot @ snapshot
    cd ..; umount view; cp old.img new.img; mount new.img view
    echo b | tee view/@home/file view/@/nested/file view/snapshot/extra; umount view`,
  );
  const { files } = await json(box, ["diff", "old.img", "new.img"]);
  expect(files.map(({ tree, path }) => [tree, path])).toEqual([
    ["", "/home/file"],
    ["", "/nested/file"],
    ["top level", "/snapshot/extra"],
  ]);
});

test("a compressed EROFS is compared without root", async ({ box, needs }) => {
  needs("root with loop devices", "mkfs.erofs", "a checkout and Node that others can read");
  sh(
    `mkdir -p tree/closed; mknod tree/a-device c 1 3; seq 99999 >tree/closed/file
    chmod 0 tree/closed/file tree/closed; mkfs.erofs --quiet -zlz4 old.img tree
    sed -i s/^500$/600/ tree/closed/file; mkfs.erofs --quiet -zlz4 new.img tree; head -c 9000 new.img >cut.img`,
    box.directory,
  );
  const nobody = asNobody(box);
  const { files } = await json(box, ["diff", "old.img", "new.img"], nobody);
  expect(files).toMatchObject([{ path: "/closed/file", differences: ["bytes"] }]);
  expect((await box.run(["inspect", "cut.img"], nobody)).stderr).toContain("truncated");
  expect(sh("ls tmp", box.directory)).toBe("");
});
