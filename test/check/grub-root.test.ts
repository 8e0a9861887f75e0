import { ImageFiles } from "../../src/files/files.js";
import { grub } from "../../src/loaders/grub/grub.js";
import { expect, test } from "../support/index.js";

test.for([
  ["/dev/mapper/loop0p1", "UUID=1234"],
  ["/dev/mapper/system-root", "/dev/mapper/system-root"],
])("in grub.cfg, a root on %s ends up as %s", async ([device, expected], { box }) => {
  box.write("root/boot/grub/grub.cfg", `linux /vmlinuz root=${device} ro`);
  const files = new ImageFiles(box.path("root"));
  const volume = { device: async () => device, filesystem: async () => ({ uuid: "1234" }) };
  await grub.cleanUp(files, { volume });
  expect(await files.read("/boot/grub/grub.cfg")).toBe(`linux /vmlinuz root=${expected} ro`);
});
