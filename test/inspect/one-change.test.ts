import fc from "fast-check";
import { expect, sh, test, THOROUGH } from "../support/index.js";
import { json, withMounts } from "./support.js";

const MiB = 2 ** 20;
const START = { ext: 1 * MiB, fat: 10 * MiB, btrfs: 14 * MiB };
const EXT_SIZE = 8 * MiB;

const inVolume = (name, script) =>
  `mount -o loop,offset=${START[name]} new.img view; (cd view; ${script}); umount view`;
const flip = (at) =>
  `perl -e 'open F, "+<new.img"; seek F, ${at}, 0; read F, $_, 1; seek F, ${at}, 0; print F $_ ^ "\\1"'`;
const flipWithin = (start, min, max) => fc.integer({ min, max }).map((at) => flip(start + at));
const onFile = (script) =>
  fc.tuple(fc.constantFrom("ext", "btrfs"), script).map(([name, text]) => inVolume(name, text));
const id = fc.integer({ min: 1, max: 70000 });
const word = fc.stringMatching(/^[a-z]{1,8}$/);
const number = fc.integer({ min: 1, max: 3 });

/** Each kind of change, and how `diff` names it. */
const CHANGES = [
  [
    "attributes",
    onFile(fc.constantFrom("setuid", "net_raw").map((one) => `setcap cap_${one}+ep file`)),
  ],
  ["attributes", onFile(id.map((user) => `setfacl -nm u:${user}:r file`))],
  ["attributes", onFile(id.map((group) => `setfacl -dm g:${group}:r .`))],
  ["attributes", onFile(word.map((text) => `setfattr -hn security.selinux -v ${text} link`))],
  ["bytes", onFile(fc.nat(3000).map((at) => `printf X | dd of=file bs=1 seek=${at} conv=notrunc`))],
  ["owner", onFile(id.map((user) => `chown -h ${user} link`))],
  ["subvolumes", fc.constant(inVolume("btrfs", "btrfs subvolume set-default sub"))],
  ["subvolumes", fc.constant(inVolume("btrfs", "btrfs property set sub ro true"))],
  ["subvolumes", fc.constant(inVolume("btrfs", "btrfs subvolume delete sub; mkdir sub"))],
  [
    "features",
    fc
      .constantFrom("large_dir", "ea_inode")
      .map((one) => `debugfs -wR 'feature ${one}' new.img?offset=${START.ext}`),
  ],
  ["otherBytes", flipWithin(START.ext, 0, 1023)],
  ["otherBytes", flipWithin(START.ext, EXT_SIZE, 9 * MiB - 1)],
  ["otherBytes", flipWithin(START.fat, 62, 509)],
  [
    "otherBytes",
    fc.oneof(flipWithin(START.btrfs, 0, 0xffff), flipWithin(START.btrfs, 0x11000, MiB - 1)),
  ],
  ["mbr", fc.constant("parted -s new.img disk_set pmbr_boot on")],
  [
    "mbr",
    fc.constant(
      `printf '\\0\\0\\0\\0\\14\\0\\0\\0\\0\\120\\0\\0\\0\\40' | dd of=new.img bs=1 seek=462 conv=notrunc`,
    ),
  ],
  ["flags", number.map((part) => `sfdisk -q --part-attrs new.img ${part} LegacyBIOSBootable`)],
  [
    "name",
    fc.tuple(number, word).map(([part, text]) => `sfdisk -q --part-label new.img ${part} ${text}`),
  ],
  ["bytes", fc.oneof(flipWithin(0, 0, 445), flipWithin(0, 34 * 512, MiB - 1))],
];

test(
  "diff reports any one change to a disk, and nothing else",
  THOROUGH,
  async ({ box, needs }) => {
    needs("root with loop devices", "mkfs.btrfs", "mkfs.vfat", "setcap", "setfacl", "setfattr");
    const files = "seq 999 >file; setfacl -m u:0:r file; ln -s file link";
    withMounts(
      box,
      `truncate -s 140M new.img; printf '%s\\n' 1M,9M 10M,4M 14M,120M | sfdisk -qX gpt new.img
    mkfs.ext4 -qF -E offset=${START.ext} new.img 8M; mkfs.vfat --offset ${START.fat / 512} new.img 4096
    truncate -s 120M part; mkfs.btrfs -q part; dd if=part of=new.img bs=1M seek=14 conv=notrunc,sparse
    ${inVolume("ext", files)}; ${inVolume("btrfs", `${files}; btrfs subvolume create sub; btrfs subvolume set-default .`)}; cp new.img old.img`,
    );
    const found = async (script) => {
      withMounts(box, `cp old.img new.img; ${script}`);
      const { status, disk, partitions, files } = await json(box, ["diff", "old.img", "new.img"]);
      const names = [...disk, ...partitions, ...files].flatMap(
        (one) => one.differences ?? one.difference,
      );
      return { status, names };
    };
    expect(await found(inVolume("ext", "touch file"))).toEqual({ status: 0, names: [] });
    for (const [name, scripts] of CHANGES) {
      const [script] = fc.sample(scripts, 1);
      expect.soft(await found(script), script).toEqual({ status: 1, names: [name] });
    }
  },
);

test("an MBR disk with sectors of 4096 bytes is read at its true size", async ({ box, needs }) => {
  needs("debugfs", "fdisk");
  sh(
    `truncate -s 16M a.img; printf '%s\\n' n e 1 256 '' n 512 +4M w | fdisk -b 4096 a.img
    mkfs.ext4 -qF -E offset=${2 * MiB} a.img 4M`,
    box.directory,
  );
  expect((await json(box, ["inspect", "a.img"])).partitions).toMatchObject([
    { start: MiB, size: 15 * MiB },
    { number: 5, start: 2 * MiB, type: "ext4" },
  ]);
});

test(
  "holes in squashfs take no room, and pzstd's and zstd's long files are read",
  THOROUGH,
  async ({ box, needs }) => {
    needs("mksquashfs", "pzstd");
    sh(
      `mkdir tree; truncate -s 200M tree/log; echo x >>tree/log; mksquashfs tree a.img -quiet -no-progress
    pzstd -q a.img -o parallel; cat a.img | zstd -q --long=30 >long`,
      box.directory,
    );
    const under = ["prlimit", `--fsize=${MiB}`];
    expect(await box.run(["diff", "parallel", "long"], { under })).toMatchObject({
      status: 0,
      stderr: "",
    });
  },
);

test(
  "an EROFS that the host cannot unpack is named, and compared by its bytes",
  THOROUGH,
  async ({ box, needs }) => {
    needs("mkfs.erofs");
    sh("mkdir tree; seq 99999 >tree/file; mkfs.erofs --quiet -zlz4 a.img tree", box.directory);
    box.write("bin/fsck.erofs", "#!/bin/sh\necho unknown algorithm >&2; exit 1\n", 0o755);
    const env = { PATH: `${box.path("bin")}:${process.env.PATH}` };
    const { status, stdout } = await box.run(["diff", "a.img", "a.img"], { env });
    expect([status, stdout]).toEqual([
      0,
      expect.stringContaining("cannot unpack it: unknown algorithm"),
    ]);
  },
);
