import { buildTest, device, expect, tableOf, THOROUGH } from "../support/index.js";

const part = (mkpart, start, end, tag?) => ({ mkpart, device, start, end, tag });
const labelled = (tags) => tags.map((tag) => ({ mkfs: "ext2", partition: tag, label: tag }));
const labelsByStart = (box) =>
  tableOf(box.path("test.img"))
    .partitions.filter(({ type }) => !["5", "f"].includes(type))
    .toSorted((a, b) => a.start - b.start)
    .map(({ node }) => box.image("test.img", Number(node.match(/\d+$/)[0])).probe().LABEL);

buildTest("positions, names and types are parted's", async ({ box }) => {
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

buildTest("tags follow logical partitions, and those added after kpartx", async ({ box }) => {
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
});
