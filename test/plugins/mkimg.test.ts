import { statSync } from "node:fs";
import fc from "fast-check";
import { smallestSize } from "../../src/storage/fit/fit.js";
import { BACKENDS, disk, inPartition, MiB, part, remarksOn } from "../support/disks.js";
import {
  buildTest,
  device,
  expect,
  onHost,
  sh,
  tableOf,
  test,
  THOROUGH,
} from "../support/index.js";

test("makes a sparse file of the size, replacing an earlier one", async ({ box }) => {
  box.write("test.img", "earlier", 0o640);
  await box.build([{ mkimg: device, size: "1.5G" }]);
  expect(statSync(box.path("test.img"))).toMatchObject({
    size: 1.5 * 2 ** 30,
    blocks: 0,
    mode: 0o100640,
  });
});

const auto = (label, free = "20M") => disk(label, "auto", { free });
const root = (mkfs = "ext4", more = {}) => [
  { mkfs, partition: "root", ...more },
  { mount: "root" },
];
const last = part("root", "1MiB", "100%");

test.for([
  [[], /needs a partition/],
  [[part("root", "1MiB", "50MiB"), ...root()], /"root" must reach the end of the disk/],
  [
    [part("a", "0%", "20%"), part("root", "9MiB", "100%"), ...root()],
    /"a" cannot be placed by "20%"/,
  ],
  [[part("root", "-9MiB", "100%"), ...root()], /cannot be placed by "-9MiB"/],
  [[last, ...root("xfs")], /cannot shrink the partition "root", which is the last and is xfs/],
  [[last], /has no filesystem/],
  [[last, { vgcreate: "vg", physical: ["root"] }], /has no filesystem/],
])("size: auto is refused while planning: %#", async ([steps, message]) => {
  const [remark, ...others] = await remarksOn([...auto("gpt"), ...steps]);
  expect(remark).toMatch(/^2 error/);
  expect(remark).toMatch(message);
  expect(others).toEqual([]);
});

/** Expects `free` to be available, and the image to be little larger than that and its files. */
function expectFitted(box, number, free, { before = 0, within = 1.15 } = {}) {
  const report = inPartition(box, number, "du -sB1 . | cut -f1; df -B1 --output=avail . | tail -1");
  const [contents, available] = report.split("\n").map(Number);
  expect(available).toBeGreaterThanOrEqual(free);
  expect(statSync(box.path("test.img")).size - before).toBeLessThan((contents + free) * within);
  expect(
    sh("sfdisk --verify test.img 2>&1; parted -s test.img print 2>&1", box.directory),
  ).not.toMatch(/corrupt|mismatch|not on the end|warning|error:/i);
}

buildTest.for(BACKENDS)(
  "size: auto keeps a GPT, the ids and a loader: %s",
  THOROUGH,
  async (backend, { box }) => {
    box.write("loader", "loader");
    await box.build(
      [
        ...auto("gpt", "40M"),
        part("root", "9MiB", "100%", { attributes: "grow-fs" }),
        part("first", "1MiB", "9MiB"),
        { "write-raw": device, offset: 0, src: "loader" },
        ...root("ext4", { label: "system" }),
        onHost(`cd $ROOT; head -c 40M /dev/urandom >big; findmnt -no UUID,PARTUUID . >ids
        mkdir many; cd many; seq 9000 | xargs touch`),
      ],
      ["--backend", backend, "--strict"],
    );
    expectFitted(box, 1, 40 * MiB, { before: 8 * MiB });
    const { uuid, attrs } = tableOf(box.path("test.img")).partitions[0];
    const { UUID, LABEL } = box.image().probe();
    expect(box.image().read("/ids").split(/\s+/)).toEqual([UUID, uuid.toLowerCase(), ""]);
    expect([LABEL, attrs, sh("head -c6 test.img", box.directory)]).toEqual([
      "system",
      "GUID:59",
      "loader",
    ]);
  },
);

buildTest.for(["ext2", "ext4"])(
  "size: auto fits %s whose inodes take more room than its files",
  THOROUGH,
  async (type, { box }) => {
    const script = onHost("cd $ROOT; mkdir many; cd many; seq 30000 | xargs touch");
    await box.build([...auto("gpt", "0"), last, ...root(type), script], ["--backend=loop"]);
    expect(inPartition(box, 1, "ls many | wc -l")).toBe("30000");
    expect(statSync(box.path("test.img")).size).toBeLessThan(20 * MiB);
  },
);

buildTest.for([
  ["loop", "ext3", "", true],
  ["staged", "ext3", "", true],
  ["loop", "ext4", "", true],
  ["staged", "ext4", "-b 1024", true],
  ["loop", "ext4", "-O ^has_journal", false],
])(
  "size: auto keeps the type and the journal of an empty filesystem: %s %s %s",
  THOROUGH,
  async ([backend, type, options, hasJournal], { box }) => {
    const steps = [...auto("msdos", "0"), last, ...root(type, { options })];
    await box.build(steps, ["--backend", backend, "--strict"]);
    expect(box.image().probe().TYPE).toBe(type);
    const header = sh(`dumpe2fs -h 'test.img?offset=${MiB}' 2>&1`, box.directory);
    expect(header.includes("has_journal")).toBe(hasJournal);
    expect(statSync(box.path("test.img")).size).toBeLessThanOrEqual((hasJournal ? 12 : 2) * MiB);
  },
);

buildTest(
  "size: auto is reproducible, and shrinks a logical partition",
  THOROUGH,
  async ({ box }) => {
    const steps = [
      ...auto("msdos", "60M"),
      part(undefined, "1MiB", "100%", { mkpart: "extended" }),
      part("first", "2MiB", "4MiB", { mkpart: "logical" }),
      part("root", "5MiB", "100%", { mkpart: "logical" }),
      { mkfs: "ext2", partition: "root" },
    ];
    const build = async () => {
      await box.build(steps, ["--backend=staged"], { env: { SOURCE_DATE_EPOCH: "1700000000" } });
      return sh("sha256sum test.img", box.directory);
    };
    expect(await build()).toBe(await build());
    expectFitted(box, 6, 60 * MiB, { before: 4 * MiB });
  },
);

buildTest.for(BACKENDS)(
  "size: auto leaves room on btrfs that can be filled: %s",
  THOROUGH,
  async (backend, { box, needs }) => {
    needs("mkfs.btrfs");
    const steps = [
      ...auto("msdos", "100M"),
      last,
      ...root("btrfs"),
      onHost("yes | head -c 90M >$ROOT/big; findmnt -no UUID $ROOT >id"),
    ];
    await box.build(steps, ["--backend", backend]);
    expectFitted(box, 1, 100 * MiB, { before: 90 * MiB });
    expect(box.image().probe().UUID).toBe(sh("cat id", box.directory));
    inPartition(box, 1, "yes | head -c 90M | cmp - big; yes | head -c 100M >more; sync more");
  },
);

test("the search for a size ends on one that is enough, and nearly the least", async () => {
  const sizes = fc.integer({ min: 0, max: 2 ** 34 });
  const property = fc.asyncProperty(sizes, sizes, sizes, async (contents, wanted, guess) => {
    const least = (contents + wanted + 5 * MiB) / 0.93;
    let made;
    const size = await smallestSize(Math.max(guess, least / 4), wanted, async (tried) => {
      const available = (made = tried) * 0.93 - contents - 5 * MiB;
      return available < 0 ? undefined : available;
    });
    expect(size).toBe(made);
    expect(size).toBeGreaterThanOrEqual(least);
    expect(size).toBeLessThan(least * 1.02 + 2 * MiB);
  });
  await fc.assert(property);
});

buildTest.for(BACKENDS)("size: auto fits FAT: %s", THOROUGH, async (backend, { box, needs }) => {
  needs("mkfs.vfat", "mdir");
  const script = onHost(
    "cd $ROOT; mkdir 'A dir'; yes | head -c 9M >'A dir/Big'; findmnt -no UUID . >id",
  );
  await box.build(
    [...auto("gpt"), last, ...root("vfat", { label: "DATA" }), script],
    ["--backend", backend],
  );
  const mtool = (command) => sh(command.replace(" ", " -i test.img@@1M "), box.directory);
  const available = Number(/([\d ]+) bytes free/.exec(mtool("mdir ::"))[1].replaceAll(" ", ""));
  expect(available).toBeGreaterThanOrEqual(20 * MiB);
  expect(statSync(box.path("test.img")).size).toBeLessThan(29 * MiB * 1.15);
  expect(box.image().probe()).toMatchObject({ LABEL: "DATA", UUID: mtool("mtype ::id") });
  expect(mtool("mtype '::A dir/Big' | cksum")).toBe(sh("yes | head -c 9M | cksum"));
});
