import { buildTest, expect, sh } from "../support/index.js";
import { buildSpec, inCheckout } from "./support.js";

buildTest("rpi4.vmdb has a sound firmware volume that holds the kernel", async ({ box }) => {
  await buildSpec(box, inCheckout("examples/rpi4.vmdb"));
  sh(
    "dd if=test.img of=firmware bs=1M skip=4 count=508 conv=sparse; fsck.vfat -n firmware",
    box.directory,
  );
  const [kernel] = box
    .image("test.img", 2)
    .list("/boot")
    .filter((name) => name.startsWith("vmlinuz-"));
  expect(sh("mdir -b -i firmware ::", box.directory).split("\n")).toEqual(
    expect.arrayContaining([`::/${kernel}`, "::/start4.elf", "::/bcm2711-rpi-4-b.dtb"]),
  );
  expect(
    sh("mtype -i firmware ::/config.txt; mtype -i firmware ::/cmdline.txt", box.directory),
  ).toMatch(new RegExp(`kernel=${kernel.replace("+", "\\+")}[^]*root=LABEL=piroot`));
});
