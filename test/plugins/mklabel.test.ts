import { device, expect, tableOf, test } from "../support/index.js";

test.for([
  ["msdos", "dos"],
  ["gpt", "gpt"],
])("makes a %s table", async ([mklabel, label], { box, needs }) => {
  needs("parted", "sfdisk");
  await box.build([
    { mkimg: device, size: "8M" },
    { mklabel, device },
  ]);
  expect(tableOf(box.path("test.img")).label).toBe(label);
});
