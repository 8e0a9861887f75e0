import { device, expect, partitionSteps, tableOf, test } from "../support/index.js";

test("sets and clears a flag on the tagged partition", async ({ box, needs }) => {
  needs("parted", "sfdisk");
  const flag = (tag, flag, state?) => ({ set_part_flag: device, tag, flag, state });
  await box.build([
    ...partitionSteps("msdos", ["a", "b"], [1, 2, 3]),
    flag("a", "boot"),
    flag("a", "boot", "disabled"),
    flag("b", "lvm"),
  ]);
  expect(
    tableOf(box.path("test.img")).partitions.map(({ type, bootable }) => [type, bootable]),
  ).toEqual([
    ["83", undefined],
    ["8e", undefined],
  ]);
});
