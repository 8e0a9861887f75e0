import { buildTest, diskSteps, expect, problemsOf, sh, test, THOROUGH } from "../support/index.js";

const format = (type, more) => [
  ...diskSteps({ size: "320M" }).slice(0, 3),
  { mkfs: type, partition: "root", ...more },
];

buildTest.for([
  ["ext2", "e2fsck -fn part"],
  ["ext3", "e2fsck -fn part"],
  ["ext4", "e2fsck -fn part"],
  ["vfat", "fsck.vfat -n part; mtype -i part ::/file | grep hello"],
  ["btrfs", "btrfs check part; btrfs restore part .; grep hello file"],
  ["xfs", "xfs_repair -n part; xfs_db -r -c 'path /file' -c 'p core.size' part | grep '= 5'"],
])("%s is made, filled and sound", THOROUGH, async ([type, check], { box, needs }) => {
  needs(`mkfs.${type}`, "mcopy");
  await box.build([
    ...format(type, { label: "MY DISK" }),
    { mount: "root" },
    { "create-file": "/file", contents: "hello" },
  ]);
  expect(box.image().probe()).toMatchObject({ TYPE: type, LABEL: "MY DISK" });
  sh(`dd if=test.img of=part bs=1M skip=1 conv=sparse; ${check}`, box.directory);
  if (type.startsWith("ext")) expect(box.image().read("/file")).toBe("hello");
});

buildTest("swap is made", async ({ box }) => {
  await box.build(format("swap", { label: 2024 }));
  expect(box.image().probe()).toMatchObject({ TYPE: "swap", LABEL: "2024" });
});

buildTest("ext4 suits older GRUBs, and options reach mkfs", async ({ box }) => {
  await box.build(format("ext4", { options: '-O ^has_journal -M "/a b"' }));
  const superblock = box.image().debugfs("stats -h");
  expect(superblock).toMatch(/Last mounted on: +\/a b/);
  expect(superblock).not.toMatch(/large_dir|metadata_csum_seed|has_journal/);
});

buildTest("mkfs's warnings are shown, and its chatter is not", async ({ box, needs }) => {
  needs("mkfs.vfat");
  const { stderr } = await box.build([
    ...diskSteps({ size: "16M" }).slice(0, 3),
    { mkfs: "vfat", partition: "root", label: "boot", options: "-F 32" },
    { mkfs: "swap", partition: "root", label: "warning" },
    { mkfs: "ext4", partition: "root", label: "warning" },
  ]);
  expect(stderr.match(/warning: .*/g)).toEqual([
    expect.stringMatching(/mkfs.vfat, on "root": .*clusters for (a )?32 bit FAT/),
  ]);
});

test.for([
  ["ext4", "-F -L", ["a".repeat(16), "a".repeat(17), "é".repeat(9)]],
  ["swap", "-L", ["a".repeat(15), "a".repeat(16)]],
  ["vfat", "-n", ["A".repeat(11), "A".repeat(12), "a b", "A.B", "A[", " A", "A_-!"]],
  ["xfs", "-f -L", ["a".repeat(12), "a".repeat(13), "é".repeat(7)]],
  ["btrfs", "-f -L", ["a".repeat(254), "a".repeat(256)]],
])("the plan foretells what mkfs does with a label on %s", async (row, { box, needs }) => {
  const [type, flags, labels] = row;
  const mkfs = type === "swap" ? "mkswap" : `mkfs.${type}`;
  needs(mkfs);
  for (const label of labels) {
    const made = sh(
      `rm -f part; truncate -s 320M part
      if ${mkfs} ${flags} '${label}' part >&2; then blkid -p -o value -s LABEL part; fi`,
      box.directory,
    );
    const cut = { severity: "warning", message: expect.stringContaining(`cut to "${made}"`) };
    const expected = made === label ? [] : [made ? cut : { severity: "error" }];
    const problems = await problemsOf(JSON.stringify({ steps: format(type, { label }) }));
    expect(problems, label).toMatchObject(expected);
  }
});

buildTest.for(["loop", "staged"])(
  "the host's mke2fs.conf gives way to the target, and that to the options (%s)",
  async (backend, { box }) => {
    const wanted = "has_journal,extent,orphan_file,metadata_csum_seed,inline_data,fast_commit";
    const configuration = `[fs_types]\next4 = {\nfeatures = ${wanted}\n}\n`;
    const env = { MKE2FS_CONFIG: box.write("mke2fs.conf", configuration) };
    const features = async (more) => {
      await box.build([...format("ext4", more), { mount: "root" }], ["--backend", backend], {
        env,
      });
      return box
        .image()
        .debugfs("features")
        .match(/orphan_file|\w+_seed|inline_data|fast_commit/g);
    };
    expect(await features({})).toEqual(["fast_commit"]);
    expect(await features({ target_old: true, options: "-O orphan_file" })).toEqual([
      "orphan_file",
    ]);
  },
);

buildTest(
  "xfs suits an old target, and is given no option twice",
  THOROUGH,
  async ({ box, needs }) => {
    needs("mkfs.xfs", "xfs_db");
    box.write("xfs.conf", "[metadata]\nrmapbt=1\n# bigtime=1\n");
    const options = "-m inobtcount=1 -c options=xfs.conf";
    await box.build(format("xfs", { target_old: true, options }));
    const version = sh(
      "dd if=test.img of=part bs=1M skip=1 conv=sparse; xfs_db -r -c version part",
      box.directory,
    );
    expect(version.match(/BIGTIME|INOBTCNT|RMAPBT/g).sort()).toEqual(["INOBTCNT", "RMAPBT"]);
  },
);
