import { readFileSync } from "node:fs";
import { dump, load } from "js-yaml";
import { buildTest, device, expect, inImage, sh } from "../support/index.js";
import { buildSpec, inCheckout, inGuest } from "./support.js";

buildTest("with resize-rootfs, an image fills a larger disk", async ({ box }) => {
  const { steps } = load(readFileSync(inCheckout("examples/base.vmdb"), "utf8"));
  // GPT has the most to mend: its backup table is no longer at the disk's end.
  const gpt = [
    { mklabel: "gpt", device },
    { mkpart: "grub", device, start: "1MiB", end: "2MiB", tag: "grub" },
    { set_part_flag: device, tag: "grub", flag: "bios_grub" },
    { mkpart: "root", device, start: "2MiB", end: "100%", tag: "root" },
  ];
  box.write(
    "grow.vmdb",
    dump({
      steps: [
        steps[0],
        ...gpt,
        ...steps.slice(3),
        { "resize-rootfs": "root" },
        inImage("grep ^UUID /etc/fstab; test -s /boot/initrd.img-*"),
      ],
    }),
  );
  await buildSpec(box, "grow.vmdb");
  sh("truncate --size 10G test.img", box.directory);
  const output = await inGuest(
    box,
    "systemctl is-system-running --wait; df -BG --output=size / | tail -1; systemctl is-enabled resize-rootfs || true",
  );
  expect(output.split(/\s+/)).toEqual(["running", "10G", "disabled"]);
});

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
