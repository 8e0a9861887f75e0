import { statSync } from "node:fs";
import { device, expect, test } from "../support/index.js";

test("makes a sparse file of the size, replacing an earlier one", async ({ box }) => {
  box.write("test.img", "earlier", 0o640);
  await box.build([{ mkimg: device, size: "1.5G" }]);
  expect(statSync(box.path("test.img"))).toMatchObject({
    size: 1.5 * 2 ** 30,
    blocks: 0,
    mode: 0o100640,
  });
});
