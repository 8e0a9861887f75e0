import { debianTest } from "../support/debian.js";
import { device, expect, inImage, onHost, partitionSteps, sh, tableOf } from "../support/index.js";

const KERNEL = "echo x >/boot/vmlinuz-1; echo x >/boot/initrd.img-1";
const reinstall = (name) => `apt-get install --reinstall --yes ${name}; test -z "$(dpkg --audit)"`;

/** The kernel is a dummy, so GRUB's complaint about it shows that the loader and its menu work. */
async function expectToReachKernel(box) {
  const expected = ["--expect", "you need to load the kernel first", "--timeout", "300"];
  expect(await box.run(["boot", "test.img", ...expected])).toMatchObject({ status: 0 });
}

const withBootVolume = (label, type, dirname) => [
  ...partitionSteps(label, ["boot", "root"], [1, 100, 1000]),
  { mkfs: type, partition: "boot" },
  { mkfs: "ext4", partition: "root" },
  { mount: "root" },
  { mount: "boot", "mount-on": "root", dirname },
  { "unpack-rootfs": "root" },
];

for (const backend of ["loop", "staged"]) {
  debianTest(`/boot is mounted after the grub step: ${backend}`, async ({ box, debian }) => {
    const steps = withBootVolume("msdos", "ext2", "/boot");
    const late = [inImage(KERNEL), { grub: "bios", tag: "root", console: "serial" }, steps.at(-2)];
    const flags = [...debian.flags, "--backend", backend];
    const { stderr } = await box.build([...steps.toSpliced(-2, 1), ...late], flags);
    expect(stderr).not.toContain("beneath");
    // The loader must read the new volume, and not the copy that stays on the root.
    expect(box.image().read("/grub/grub.cfg")).toMatch(/linux\s+\/vmlinuz-1 /);
    const { start } = tableOf(box.path("test.img")).partitions[1];
    sh(
      `dd if=/dev/zero of=test.img seek=${start} count=64 conv=notrunc status=none`,
      box.directory,
    );
    await expectToReachKernel(box);
  });

  debianTest(
    `a later step upgrades grub-pc, with /boot apart: ${backend}`,
    async ({ box, debian }) => {
      await box.build(
        [
          ...withBootVolume("msdos", "ext2", "/boot"),
          { grub: "bios", tag: "root", console: "serial", timeout: 1, "kernel-params": ['a="$b"'] },
          onHost(`dd if=/dev/zero of=${device} bs=440 count=1 conv=notrunc`),
          inImage(`${KERNEL}; rm /boot/grub/i386-pc/normal.mod; ${reinstall("grub-pc")}`),
        ],
        [...debian.flags, "--backend", backend],
      );
      expect(box.image("test.img", 2).read("/var/cache/debconf/config.dat")).not.toMatch(
        /\/dev\/(loop|vmdb2)/,
      );
      expect(box.image().read("/grub/grub.cfg")).toMatch(/set timeout=1\n[^]* a="\$b" /);
      await expectToReachKernel(box);
    },
  );

  debianTest(`a later step upgrades grub-efi-amd64: ${backend}`, async ({ box, debian }) => {
    await box.build(
      [
        ...withBootVolume("gpt", "vfat", "/boot/efi"),
        { grub: "uefi", tag: "root", efi: "boot", console: "serial" },
        inImage(`${KERNEL}; truncate --size=0 /boot/efi/EFI/*/*; ${reinstall("grub-efi-amd64")}`),
      ],
      [...debian.flags, "--backend", backend],
    );
    await expectToReachKernel(box);
  });
}

debianTest("an upgrade writes only to the image's own disk", async ({ box, debian }) => {
  await box.build([...debian.steps, { grub: "bios", tag: "root" }], debian.flags);
  const upgrade = async (...scripts) => {
    const steps = [{ kpartx: "{{ image }}", tags: ["root"] }, { mount: "root" }];
    const spec = box.spec([...steps, ...[...scripts, "dpkg-reconfigure grub-pc"].map(inImage)]);
    const outcome = await box.run(["--verbose", "--image", "test.img", spec]);
    expect(outcome.status, outcome.stderr).toBe(0);
    return outcome.stdout + outcome.stderr;
  };
  const bootCode = () => sh("head -c 440 test.img | tr -d '\\0'", box.directory);
  const eraseBootCode = () =>
    sh("dd if=/dev/zero of=test.img bs=440 count=1 conv=notrunc", box.directory);

  // With a new id, the disk is still known by its loader.
  const id = sh("sfdisk --disk-id test.img", box.directory);
  sh("sfdisk --disk-id test.img 0x12345678", box.directory);
  expect(await upgrade()).toContain("Renewing the boot loader on /dev/loop");

  // With neither, it is another system's disk, to which the partition was copied.
  eraseBootCode();
  expect(await upgrade()).toContain("cannot tell which disk boots this system");
  expect(bootCode()).toBe("");

  // Disks that someone has named take the place of the search. Here that is a spare file.
  sh(`sfdisk --disk-id test.img ${id}`, box.directory);
  await upgrade(`truncate --size=8M /spare; printf '\\125\\252' | dd of=/spare bs=1 seek=510 conv=notrunc
    printf '\\0\\0\\0\\0\\203\\0\\0\\0\\0\\10\\0\\0\\0\\10\\0\\0' | dd of=/spare bs=1 seek=446 conv=notrunc
    echo grub-pc grub-pc/install_devices multiselect /spare | debconf-set-selections`);
  expect(box.image().read("/spare")).toContain("GRUB");
  expect(bootCode()).toBe("");
});
