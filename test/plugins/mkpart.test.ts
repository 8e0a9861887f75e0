import { DISCOVERABLE } from "../../plugins/mkpart/discoverable.js";
import { gptType } from "../../plugins/mkpart/types.js";
import { disk, remarksOn } from "../support/disks.js";
import { buildTest, device, expect, sh, tableOf, test, THOROUGH } from "../support/index.js";

const part = (mkpart, start, end, tag?) => ({ mkpart, device, start, end, tag });
const labelled = (tags) => tags.map((tag) => ({ mkfs: "ext2", partition: tag, label: tag }));
const labelsByStart = (box) =>
  tableOf(box.path("test.img"))
    .partitions.filter(({ type }) => !["5", "f"].includes(type))
    .toSorted((a, b) => a.start - b.start)
    .map(({ node }) => box.image("test.img", Number(node.match(/\d+$/)[0])).probe().LABEL);

buildTest("positions, names and types are parted's", THOROUGH, async ({ box }) => {
  await box.build([
    { mkimg: device, size: "1000M" },
    { mklabel: "gpt", device },
    { ...part("EFI system", "0%", "16M"), "fs-type": "fat32" },
    part("it's", "2%", "32MIB"),
    part("last", "32MiB", "-1MiB"),
  ]);
  expect(tableOf(box.path("test.img")).partitions).toMatchObject([
    { name: "EFI system", start: 2048, size: 28672, type: "EBD0A0A2-B9E5-4433-87C0-68B6B72699C7" },
    { name: "it's", start: 40960, size: 24576 },
    { name: "last", start: 65536, size: 1980416 },
  ]);
});

buildTest("tags follow eleven partitions made out of order", THOROUGH, async ({ box }) => {
  const order = [7, 2, 10, 0, 5, 1, 9, 3, 8, 4, 6];
  const parts = order.map((n) => part("p", `${1 + 2 * n}MiB`, `${3 + 2 * n}MiB`, `t${n}`));
  await box.build([
    { mkimg: device, size: "30M" },
    { mklabel: "gpt", device },
    ...parts,
    ...labelled(parts.map(({ tag }) => tag)),
  ]);
  expect(labelsByStart(box)).toEqual(order.map((_, n) => `t${n}`));
});

buildTest(
  "tags follow logical partitions, and those added after kpartx",
  THOROUGH,
  async ({ box }) => {
    await box.build([
      { mkimg: device, size: "32M" },
      { mklabel: "msdos", device },
      part("extended", "8MiB", "100%"),
      part("logical", "20MiB", "24MiB", "c"),
      { kpartx: device },
      ...labelled(["c"]),
      part("logical", "10MiB", "14MiB", "b"),
      part("primary", "1MiB", "4MiB", "a"),
      ...labelled(["a", "b"]),
    ]);
    expect(labelsByStart(box)).toEqual(["a", "b", "c"]);
  },
);

const GUID = "0F0E0D0C-0B0A-4908-8706-050403020100";
const entry = (n, more) => ({ ...part("primary", `${n}MiB`, `${n + 1}MiB`, `t${n}`), ...more });

buildTest("type, uuid and attributes outlast later steps, and a seed", async ({ box }) => {
  const steps = [
    ...disk("gpt"),
    entry(1, { type: "root-arm64", uuid: GUID, attributes: ["read-only", 48, "required"] }),
    entry(2, { type: "EF02", attributes: "0x8000000000000004" }),
    entry(3, { type: GUID, "fs-type": "fat32" }),
    { set_part_flag: device, tag: "t2", flag: "legacy_boot", state: "disabled" },
  ];
  await box.build(steps, ["--backend=staged"], { env: { SOURCE_DATE_EPOCH: "1700000000" } });
  expect(tableOf(box.path("test.img")).partitions).toMatchObject([
    {
      type: "B921B045-1DF0-41C3-AF44-4C6F280D3FAE",
      uuid: GUID,
      attrs: "RequiredPartition GUID:48,60",
    },
    { type: "21686148-6449-6E6F-744E-656564454649", attrs: "GUID:63" },
    { type: GUID },
  ]);
});

buildTest(
  "on msdos, a type is a code, and legacy-boot is the boot flag",
  THOROUGH,
  async ({ box }) => {
    await box.build([
      ...disk("msdos"),
      entry(1, { type: "0x0c", attributes: "legacy-boot" }),
      entry(2, { type: "da" }),
      entry(3, { type: "esp" }),
    ]);
    expect(tableOf(box.path("test.img")).partitions).toMatchObject([
      { type: "c", bootable: true },
      { type: "da" },
      { type: "ef" },
    ]);
  },
);

test("root and usr follow the architecture, with the GUIDs that sfdisk knows", ({ needs }) => {
  needs("sfdisk");
  const known = sh("sfdisk --label gpt --list-types").toLowerCase();
  const names = {
    amd64: "x86-64",
    i386: "x86",
    armhf: "arm",
    arm64: "arm-64",
    riscv64: "risc-v-64",
  };
  for (const [debian, name] of Object.entries(names))
    expect(known).toContain(`${gptType("root", () => debian)}  linux root (${name})`);
  expect(known).toContain(`${gptType("usr-verity", () => "ppc64el")}  linux /usr verity (ppc64le)`);
  expect(new Set(DISCOVERABLE.values()).size).toBe(DISCOVERABLE.size);
});

test.for([
  ["gpt", { uuid: "0F0E0D0C-0B0A-4908-8706-0504" }, /must be a GUID/],
  ["gpt", { type: "0F0E0D0C-0B0A-4908-8706-05040302010g" }, /must be a GUID/],
  ["gpt", { uuid: "00000000-0000-0000-0000-000000000000" }, /all zeros/],
  ["gpt", { uuid: GUID.toLowerCase() }, /"t1" has this uuid already/],
  ["gpt", { type: "rooot" }, /must be a code, a GUID or a name/],
  ["gpt", { type: 83 }, /83 is a code for msdos/],
  ["gpt", { attributes: 20 }, /not 20/],
  ["gpt", { attributes: "readnoly" }, /not "readnoly"/],
  ["msdos", { type: "root" }, /is for GPT/],
  ["msdos", { type: "05" }, /does not suit a partition that is primary/],
  ["msdos", { uuid: GUID }, /has no uuid/],
  ["msdos", { attributes: "no-auto" }, /only the attribute/],
])("on %s, %j is refused while planning", async ([label, keys, message]) => {
  const first = entry(1, label === "gpt" ? { uuid: GUID } : {});
  const remarks = await remarksOn([...disk(label), first, entry(2, keys)]);
  expect(remarks).toEqual([expect.stringMatching(message)]);
  expect(remarks[0]).toMatch(/^5 error/);
});

test("a flag that would replace the type is warned of", async () => {
  const flag = { set_part_flag: device, tag: "t1", flag: "boot" };
  for (const type of ["esp", "C12A7328-F81F-11D2-BA4B-00A0C93EC93B"])
    expect(await remarksOn([...disk("gpt"), entry(1, { type }), flag])).toEqual([]);
  expect(await remarksOn([...disk("gpt"), entry(1, { type: "root" }), flag])).toEqual([
    '5 warning: the flag "boot" replaces the type that mkpart gave "t1"',
  ]);
});

buildTest.for(["gpt", "msdos"])(
  "on %s, a type's name gives what parted's flag does",
  async (label, { box }) => {
    const names = label === "gpt" ? ["lvm", "raid", "bios_grub", "prep"] : ["lvm", "raid", "prep"];
    const parts = [...names, "linux"].map((type, at) => ({
      ...part("primary", `${at + 1}MiB`, `${at + 2}MiB`),
      "fs-type": "fat32",
      type,
    }));
    await box.build([{ mkimg: device, size: "8M" }, { mklabel: label, device }, ...parts]);
    const rows = sh("parted -ms test.img print", box.directory).split("\n").slice(2);
    expect(rows.map((row) => row.replace(/.*:|;/g, ""))).toEqual([...names, ""]);
  },
);
