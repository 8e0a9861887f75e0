import { statSync } from "node:fs";
import { BACKENDS, MiB } from "../support/disks.js";
import { debianTest } from "../support/debian.js";
import {
  asNobody,
  buildTest,
  diskSteps,
  expect,
  inImage,
  onHost,
  partitionSteps,
  sh,
  tableOf,
  THOROUGH,
} from "../support/index.js";
import { describeVolume, randomTrees } from "./random-trees.js";

const TREES = Number(process.env.TREES ?? 12);

const twoVolumes = (script) => [
  ...partitionSteps("gpt", ["root", "other"], [1, 200, 1200]),
  { mkfs: "ext4", partition: "root", options: "-b 4096" },
  { mkfs: "btrfs", partition: "other" },
  { mount: "root" },
  { mount: "other" },
  ...["root", "other"].map((tag) => ({ shell: `cd "$ROOT"; . ${script}`, "root-fs": tag })),
];

function checkFilesystems(box, image) {
  const [ext, btrfs] = tableOf(box.path(image)).partitions.map(({ start }) => start * 512);
  sh(
    `e2fsck -fn '${image}?offset=${ext}'
    loop=$(losetup --show -rfo ${btrfs} ${image}); trap 'losetup -d $loop' EXIT
    btrfs check --check-data-csum $loop`,
    box.directory,
  );
}

buildTest.for(["root", "an ordinary user"])(
  "random trees that %s stages, in memory and on disk, are as on loop",
  { ...THOROUGH, timeout: 600_000 },
  async (who, { box, needs }) => {
    needs("setcap", "setfacl", "getfattr", "mkfs.btrfs", "filefrag", "perl");
    if (who !== "root") needs("newuidmap", "a checkout and Node that others can read");
    const steps = twoVolumes(box.write("trees.sh", randomTrees(TREES, who === "root")));
    const user = who === "root" ? {} : asNobody(box);
    const describe = (image) =>
      [1, 2].map((number) => describeVolume(box, image, number).join("\n"));
    await box.build(steps, ["--backend=loop", "--output=loop.img"]);
    const expected = describe("loop.img");
    for (const text of expected) expect(text).toMatch(/user\.note[^]*blocks [1-9]/);
    for (const place of ["memory", "disk"]) {
      const options = { ...user, env: { VMDB2_TS_STAGE: place } };
      const { stderr } = await box.build(steps, ["--backend=staged"], options);
      expect(stderr).not.toContain("warning");
      const [ext, btrfs] = describe("test.img");
      expect(ext).toBe(expected[0]);
      expect(btrfs).toBe(expected[1]);
      checkFilesystems(box, "test.img");
    }
  },
);

buildTest.for(BACKENDS)(
  "with size: auto, random trees are as with a fixed size: %s",
  THOROUGH,
  async (backend, { box, needs }) => {
    needs("setcap", "setfacl", "getfattr", "filefrag", "perl");
    const script = onHost(`cd "$ROOT"; . ${box.write("trees.sh", randomTrees(TREES, true))}`);
    const build = async (size, ...flags) => {
      const steps = diskSteps({ size }).map((step) =>
        "mkfs" in step ? { ...step, options: "-b 4096" } : step,
      );
      await box.build([...steps, script], ["--strict", ...flags]);
      return describeVolume(box, "test.img", 1).join("\n");
    };
    expect(await build("auto", `--backend=${backend}`)).toBe(await build("200M", "--backend=loop"));
  },
);

buildTest.for(BACKENDS)(
  "with size: auto, written zeros are data in the image, and reserved space is not: %s",
  THOROUGH,
  async (backend, { box }) => {
    const script = onHost('cd "$ROOT"; head -c 20M /dev/zero >zeros; fallocate -l 200M swap');
    await box.build([...diskSteps({ size: "auto" }), script], [`--backend=${backend}`]);
    // bmaptool would skip a hole, and leave the card's old bytes in the file.
    const allocated = statSync(box.path("test.img")).blocks * 512;
    expect(allocated).toBeGreaterThan(20 * MiB);
    expect(allocated).toBeLessThan(40 * MiB);
  },
);

buildTest(
  "staged swap files have no holes, and written zeros are not left unwritten",
  THOROUGH,
  async ({ box }) => {
    const script = `cd "$ROOT"; fallocate -l 4M reserved; head -c 4M /dev/zero >written; mkswap reserved; mkswap written
    echo a >longer; fallocate -n -l 1M longer; echo x | dd of=far bs=1M seek=5000; chattr +i written`;
    await box.build([...diskSteps(), onHost(script)], ["--backend=staged"]);
    const volume = `'test.img?offset=${box.image().offset}'`;
    const status = (name) => sh(`debugfs -R 'stat ${name}' ${volume}`, box.directory);
    const kib = (name) => Number(/Blockcount: (\d+)/.exec(status(name))[1]) / 2;
    // The count includes a block for the list of extents, if that outgrows the inode.
    for (const name of ["reserved", "written"]) expect([4096, 4097]).toContain(kib(name));
    expect(["longer", "far"].map(kib)).toEqual([1024, 1]);
    expect(status("written")).toContain("Flags: 0x80010");
    expect(status("written")).not.toContain("[u]");
    sh(`e2fsck -fn ${volume}`, box.directory);
  },
);

buildTest("what a staged volume cannot keep is named", THOROUGH, async ({ box, needs }) => {
  needs("mkfs.btrfs", "setfacl");
  const script = box.write(
    "losses.sh",
    `ln -s a link; ln link second; echo a >longer; fallocate -n -l 1M longer; setfacl -m u:7:rx .
    truncate -s 1M holed; mkswap holed; fallocate -l 1M swap; mkswap swap; truncate -s 100G sparse`,
  );
  const tune = onHost('tune2fs -L renamed -m 0 "$(findmnt -no SOURCE "$ROOT")"');
  const { stderr } = await box.build([...twoVolumes(script), tune], ["--backend=staged"]);
  for (const warning of [
    "ext4, /link will lose hard links",
    "ext4, /holed will lose its use as swap",
    "btrfs, /swap will lose its use as swap, which needs chattr +C",
    "btrfs, /longer will lose space reserved beyond the end",
    'the device of "root", only a new label or UUID is kept',
  ])
    expect(stderr).toContain(warning);
  expect(stderr).not.toContain("/sparse");
  expect(box.image().probe().LABEL).toBe("renamed");
  const refused = await box.attempt(
    [...diskSteps(), onHost('chattr +C "$ROOT"')],
    ["--backend=staged"],
  );
  expect(refused.stderr).toMatch(
    /exit status 1[^]*hint: a staged volume takes only some chattr flags/,
  );
});

const ASK_FOR_IDS = `device=$(findmnt -nvo SOURCE "$ROOT/")
  for tag in UUID PARTUUID TYPE LABEL PARTLABEL; do blkid -s $tag -o value "$device"; done
  for column in UUID PARTUUID FSTYPE LABEL PARTLABEL; do findmnt -no $column -T "$ROOT/etc"; done
  blkid -c /dev/null -s PARTUUID -o value "$(df --output=source "$ROOT/" | tail -n 1)"
  blkid -s PARTUUID -o value "$(findfs UUID="$(findmnt -no UUID "$ROOT/")")"`;

debianTest.for(["loop", "staged"])(
  "on %s, scripts on the host and in the image find their volume's ids",
  THOROUGH,
  async (backend, { box, debian }) => {
    const steps = debian.steps.map((step) => {
      if ("mklabel" in step) return { ...step, mklabel: "gpt" };
      if ("mkpart" in step) return { ...step, mkpart: "my part" };
      return "mkfs" in step ? { ...step, label: "my root" } : step;
    });
    const ask = (file) => `{ ${ASK_FOR_IDS}; } >"$ROOT/${file}"`;
    await box.build(
      [...steps, { "virtual-filesystems": "root" }, onHost(ask("host")), inImage(ask("image"))],
      [...debian.flags, `--backend=${backend}`],
    );
    const partuuid = tableOf(box.path("test.img")).partitions[0].uuid.toLowerCase();
    const ids = [box.image().probe().UUID, partuuid, "ext4", "my root", "my part"];
    for (const file of ["/host", "/image"])
      expect(box.image().read(file).trim().split("\n")).toEqual([
        ...ids,
        ...ids,
        partuuid,
        partuuid,
      ]);
  },
);
