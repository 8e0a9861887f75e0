import { readFileSync, statSync } from "node:fs";
import fc from "fast-check";
import { hasDeviceMapper } from "../../src/host/machine/capabilities.js";
import { allocate, checkNames, countOf } from "../../src/storage/staged/mapped/lvm-rules.js";
import {
  asNobody,
  buildTest,
  expect,
  onHost,
  partitionSteps,
  sh,
  THOROUGH,
} from "../support/index.js";
import { decrypt, extractLogical, extractPartition, withLvm } from "../support/mapped.js";

const STAGED = ["--backend=staged"];
const PASSPHRASE = "open sesame";
const luks = (tag, name) => ({ cryptsetup: tag, name, password: PASSPHRASE });
/** A step like cryptsetup, with a quicker way to derive the key. */
const QUICK_LUKS = `import { defineStep, key } from "vmdb2-ts";
  export default defineStep({ name: "quick", summary: "Encrypt.", keys: { quick: key.tag(), name: key.newTag() },
    run: async ({ quick, name }, { state }) =>
      state.tag(name, await state.encrypt(quick, { name, key: "${PASSPHRASE}", forGrub: true })) });`;
const onDisk = (box) => statSync(box.path("test.img")).blocks * 512;

/** Zeros are what a sparse copy would lose. */
const FILL =
  onHost(`cd $ROOT; yes a secret line | head -c 5000000 >text; head -c 3000000 /dev/zero >zeros
  { head -c 200000 /dev/zero; echo end; } >mixed; mkdir many; for n in $(seq 100); do : >many/$n; done
  find . -type f -exec sha256sum {} + >$OLDPWD/sums`);

const READ_BACK = {
  vfat: (file) => `fsck.fat -n ${file}; mcopy -s -i ${file} :: view`,
  erofs: (file) => `fsck.erofs --extract=view ${file}`,
  btrfs: (file) => `btrfs check --check-data-csum ${file}; mount -o ro,loop ${file} view`,
  ext: (file) => `e2fsck -fn ${file}; mount -o loop ${file} view; touch view/new`,
};

/** Fails unless the filesystem in `file` is sound, and holds what FILL wrote. */
function expectFilled(box, file, type = "ext4") {
  const script = `mkdir -p view; ${(READ_BACK[type] ?? READ_BACK.ext)(file)}; cd view; sha256sum -c ../sums`;
  box.write("read-back", script);
  expect(sh("unshare --mount sh -e read-back", box.directory).match(/: OK$/gm)).toHaveLength(103);
}

buildTest(
  "an ordinary user stages LVM on LUKS, as their own tools read it",
  async ({ box, needs }) => {
    needs("cryptsetup", "lvm", "a checkout and Node that others can read");
    const steps = [
      ...partitionSteps("gpt", ["container"], [1, 80]),
      luks("container", "clear"),
      { vgcreate: "my-vg", physical: ["clear"] },
      { lvcreate: "my-vg", name: "swap", size: "7M" },
      { lvcreate: "my-vg", name: "root", size: "fill" },
      ...[
        { mkfs: "swap", partition: "swap" },
        { mkfs: "ext4", partition: "root" },
      ],
      ...[{ mount: "root" }, FILL, { fstab: "root" }],
      onHost(`cp $ROOT/etc/crypttab .; blkid -o value -s TYPE /dev/my-vg/swap >seen
      findmnt -no FSTYPE,PARTUUID $ROOT >>seen; find $TMPDIR -xdev -type f -size +0 -exec cat {} + | grep -c 'a secret' >>seen || :`),
    ];
    const options = asNobody(box);
    const { stdout, stderr } = await box.build(steps, ["--verbose", "--log=log"], options);
    expect(stderr).toBe("");
    expect(stdout + sh("cat log", box.directory)).not.toContain(PASSPHRASE);
    expect(sh("cat seen", box.directory).split(/\s+/)).toEqual(["swap", "ext4", "0"]);
    expect(sh("cat crypttab", box.directory)).toBe(
      `clear UUID=${box.image().probe().UUID} none luks,discard,initramfs`,
    );
    for (const text of ["a secret", "LABELONE", "SWAPSPACE"])
      expect(readFileSync(box.path("test.img")).includes(text)).toBe(false);

    extractPartition(box, 1, "pv");
    decrypt(box, "pv", PASSPHRASE);
    for (const name of ["swap", "root"]) extractLogical(box, ["pv"], "my-vg", name);
    expect(sh("blkid -p -o value -s TYPE swap; stat -c %s swap", box.directory)).toBe(
      "swap\n8388608",
    );
    expectFilled(box, "root");
  },
);

// In memory, a range that a tool has zeroed is a hole. On disk it may count as data once it is read.
buildTest.for([
  ["ext2", "memory", "-b 1024"],
  ["ext3", "disk", ""],
  ["ext4", "memory", "-b 4096 -E discard,lazy_itable_init=0"],
  ["ext4", "memory", "-O bigalloc,meta_bg,^resize_inode,^metadata_csum -C 16384"],
  ["btrfs", "memory", ""],
  ["vfat", "memory", ""],
  ["erofs", "disk", ""],
])(
  "an encrypted %s in %s keeps its zeros %s",
  THOROUGH,
  async ([type, place, options], { box, needs }) => {
    needs("cryptsetup", `mkfs.${type}`, "mcopy");
    const steps = [
      ...partitionSteps("msdos", ["container"], [1, 180]),
      { quick: "container", name: "root" },
      { mkfs: type, partition: "root", options },
      ...[{ mount: "root" }, FILL],
    ];
    const flags = [...STAGED, `--plugin=${box.write("quick.mjs", QUICK_LUKS)}`];
    const { stderr } = await box.build(steps, flags, { env: { VMDB2_TS_STAGE: place } });
    expect(/the files of "root" are in .*\/tmp, unencrypted/.test(stderr)).toBe(place === "disk");
    extractPartition(box, 1, "root");
    decrypt(box, "root", PASSPHRASE);
    expectFilled(box, "root", type);
  },
);

buildTest(
  "an encrypted image grows with its files, not its volume",
  THOROUGH,
  async ({ box, needs }) => {
    needs("cryptsetup");
    const start = partitionSteps("gpt", ["container"], [1, 500_000]);
    const steps = [
      luks("container", "root"),
      { mkfs: "ext4", partition: "root" },
      { mount: "root" },
    ];
    const { stderr } = await box.build([...start, ...steps, FILL], STAGED, {
      env: { VMDB2_TS_STAGE: "memory" },
    });
    expect(stderr).toBe("");
    // The header takes 16 MiB, and the bitmaps 31.
    expect(onDisk(box)).toBeLessThan(70 * 2 ** 20);
  },
);

buildTest(
  "LUKS on a logical volume that spans two partitions",
  THOROUGH,
  async ({ box, needs }) => {
    needs("cryptsetup", "lvm");
    const steps = [
      ...partitionSteps("gpt", ["a", "b"], [1, 27, 60]),
      { vgcreate: "vg", physical: ["a", "b"] },
      { lvcreate: "vg", name: "first", size: "4" },
      { lvcreate: "vg", name: "both", size: "100%FREE" },
      ...[luks("both", "root"), { mkfs: "ext4", partition: "root" }, { mount: "root" }, FILL],
    ];
    await box.build(steps, STAGED);
    for (const number of [1, 2]) extractPartition(box, number, `pv${number}`);
    extractLogical(box, ["pv1", "pv2"], "vg", "both");
    decrypt(box, "both", PASSPHRASE);
    expectFilled(box, "both");
  },
);

buildTest(
  "a staged volume group is reproducible, and LVM can change it",
  async ({ box, needs }) => {
    needs("lvm", "sfdisk");
    const steps = [
      ...partitionSteps("gpt", ["a", "b"], [1, 14, 40]),
      { vgcreate: "vg", physical: ["a", "b"] },
      { lvcreate: "vg", name: "root", size: "24M" },
      ...[{ mkfs: "ext4", partition: "root" }, { mount: "root" }, FILL],
    ];
    const build = async () => {
      await box.build(steps, STAGED, { env: { SOURCE_DATE_EPOCH: "1700000000" } });
      return sh("sha256sum test.img", box.directory);
    };
    expect(await build()).toBe(await build());
    for (const number of [1, 2]) extractPartition(box, number, `pv${number}`);
    const script = `lvm pvck $devices >&2; lvm vgck vg 2>&1 | sed "/Activation disabled/d"
    lvm lvcreate -an -Zn -l 100%FREE -n more vg >&2; lvm lvs --noheadings -o lv_name,lv_size vg`;
    expect(withLvm(box, ["pv1", "pv2"], script).trim().split(/\s+/)).toEqual(
      "more 12.00m root 24.00m".split(" "),
    );
    extractLogical(box, ["pv1", "pv2"], "vg", "root");
    expectFilled(box, "root");
  },
);

buildTest(
  "staged volumes get the sizes and names that lvcreate allows",
  THOROUGH,
  ({ box, needs }) => {
    needs("lvm");
    const size = fc.oneof(
      fc.tuple(fc.nat(300), fc.constantFrom("", "m", "M", ".5M", "000k", "00s", "%VG", "%FREE")),
      fc.tuple(fc.nat(100), fc.constantFrom("%vg", "%PVS", "%F", "%ORIGIN", "MiB", "mb")),
      fc.tuple(fc.constantFrom("0.1", ".05", "1"), fc.constantFrom("g", "T")),
    );
    const name = fc.oneof(
      { weight: 5, arbitrary: fc.constant("lv") },
      fc.constantFrom("a b", "..", "snapshot1", "x_tmeta", "x_meta", "a+b.c", "é", "n".repeat(122)),
      fc.constantFrom("pvmove", "a_mlog1", "n".repeat(123), "x_cpool", "a_vdata"),
    );
    const cases = fc.sample(
      fc.tuple(
        name,
        size.map((parts) => parts.join("")),
      ),
      120,
    );
    const commands = cases.map(
      ([
        lv,
        text,
      ]) => `if lvm lvcreate -y -an -Zn -Wn ${text.includes("%") ? "-l" : "-L"} ${text} -n '${lv}' vg >&2
      then echo $(lvm lvs --noheadings -o seg_size_pe 'vg/${lv}'); lvm lvremove -y 'vg/${lv}' >&2
      else echo refused; fi`,
    );
    sh("truncate -s 250M pv", box.directory);
    const setUp = "{ lvm vgcreate vg $devices; lvm lvcreate -an -Zn -l 11 -n used vg; } >&2";
    const theirs = withLvm(box, ["pv"], [setUp, ...commands].join("\n")).split("\n");

    const used = { segments: [{ physical: 0, first: 0, extents: 11 }] };
    const ours = cases.map(([lv, text]) => {
      try {
        checkNames("vg", lv);
        return String(
          countOf(allocate({ name: "vg", physical: [{ extents: 62 }], logical: [used] }, text)),
        );
      } catch {
        return "refused";
      }
    });
    const labelled = (results) => results.map((result, at) => `${cases[at].join(" ")}: ${result}`);
    expect(labelled(ours)).toEqual(labelled(theirs));
  },
);

buildTest("a staged build refuses what a kernel would", async ({ box, needs }) => {
  needs("mkfs.erofs");
  const start = partitionSteps("gpt", ["root", "tiny"], [1, 30, 34]);
  const group = { vgcreate: "vg", physical: ["root"] };
  const ext4 = { mkfs: "ext4", partition: "root" };
  for (const [steps, message] of [
    [[group, ext4], '"root" holds the volume group "vg"'],
    [[group, { ...ext4, mkfs: "erofs" }, { mount: "root" }], '"root" holds the volume group'],
    [[ext4, { mount: "root" }, group], '"root" is mounted'],
    [[{ vgcreate: "vg", physical: ["tiny"] }], '"tiny" is too small'],
    [[group, { lvcreate: "vg", name: "a", size: "1G" }], "which has 28 MiB free"],
  ]) {
    const { status, stderr } = await box.attempt([...start, ...steps], STAGED);
    expect([status, stderr]).toEqual([1, expect.stringContaining(message)]);
  }
});

buildTest(
  "a script may add a passphrase, but not change the volume key",
  THOROUGH,
  async ({ box, needs }) => {
    needs("cryptsetup");
    const cryptsetup = (command) => [
      ...partitionSteps("gpt", ["root", "container"], [1, 9, 40]),
      ...[{ mkfs: "ext2", partition: "root" }, { mount: "root" }, luks("container", "data")],
      onHost(`printf '${PASSPHRASE}' >old; printf other >new
      cryptsetup --disable-locks -q --pbkdf pbkdf2 --pbkdf-force-iterations 1000 --key-file old \\
        ${command.replace("DEVICE", "$(blkid -l -o device -t TYPE=crypto_LUKS)")}`),
    ];
    const data = [
      { mkfs: "ext2", partition: "data" },
      { mount: "data", "mount-on": "root", dirname: "/srv" },
    ];
    await box.build([...cryptsetup("luksAddKey DEVICE new"), ...data, { fstab: "root" }], STAGED);
    expect(box.image().read("/etc/crypttab")).toMatch(/^data UUID=\S+ none luks,discard$/m);
    extractPartition(box, 2, "data");
    sh("cryptsetup open --disable-locks --test-passphrase --key-file new data", box.directory);
    const { stderr } = await box.attempt(cryptsetup("luksFormat DEVICE"), STAGED);
    expect(stderr).toContain('could not check the header of "data": a script has damaged it');
  },
);

buildTest(
  "auto stages a volume group, whose GRUB must come from the grub step",
  async ({ box }) => {
    const steps = [
      ...partitionSteps("msdos", ["pv"], [1, 30]),
      { vgcreate: "vg", physical: ["pv"] },
      { lvcreate: "vg", name: "root", size: "fill" },
      ...[{ mkfs: "ext4", partition: "root" }, { mount: "root" }],
      { "create-file": "/boot/grub/i386-pc/core.img", contents: "from a script" },
    ];
    const { stdout, stderr } = await box.attempt(steps, hasDeviceMapper() ? STAGED : []);
    expect(stdout).toContain("using the staged back end");
    expect(stderr).toContain('GRUB for i386-pc cannot open "root", which holds /boot/grub');
  },
);

buildTest(
  "the cost of a LUKS key is the spec's or a fixed one, whatever the host",
  async ({ box, needs }) => {
    needs("cryptsetup");
    const steps = [
      ...partitionSteps("gpt", ["a", "b", "c"], [1, 20, 40, 60]),
      luks("a", "usual"),
      { ...luks("b", "small"), "pbkdf-memory": "2M", "pbkdf-iterations": 5 },
      { ...luks("c", "old"), pbkdf: "pbkdf2", "pbkdf-iterations": 1234 },
    ];
    await box.build(steps, STAGED);
    const costs = [1, 2, 3].map((number) => {
      extractPartition(box, number, "part");
      return JSON.parse(sh("cryptsetup luksDump --dump-json-metadata part", box.directory))
        .keyslots[0].kdf;
    });
    expect(costs).toMatchObject([
      { type: "argon2id", memory: 128 * 1024, time: 8, cpus: 1 },
      { type: "argon2id", memory: 2048, time: 5 },
      { type: "pbkdf2", iterations: 1234 },
    ]);
  },
);
