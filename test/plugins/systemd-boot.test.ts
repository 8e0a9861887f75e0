import { defineStep, key } from "vmdb2-ts";
import { remarksOn } from "../support/disks.js";
import { expect, partitionSteps, planText, test } from "../support/index.js";
import { makeSigningKey } from "../support/secure-boot.js";

const system = (more = {}, esp = "vfat") => [
  ...partitionSteps("gpt", ["esp", "root"], [1, 9, 19]),
  { mkfs: esp, partition: "esp" },
  { mkfs: "ext4", partition: "root" },
  { mount: "root" },
  { debootstrap: "trixie", arch: "amd64", target: "root", ...more },
];
const loader = { "systemd-boot": "root", efi: "esp" };
const uki = { ...loader, uki: true };

test.for([
  [[...system({ debootstrap: "bookworm", arch: "arm64" }), loader], []],
  [
    [...system({ debootstrap: "bookworm" }), uki],
    ["10 error: a UKI needs ukify, which came with Debian 13"],
  ],
  [
    [...system({ debootstrap: "bullseye" }), loader],
    ["10 error: the package systemd-boot came with Debian 12"],
  ],
  [[...system({ arch: "ppc64el" }), loader], ["10 error: systemd-boot does not work on ppc64el"]],
  [
    [...system({}, "ext4"), loader],
    ['10 error: the EFI system partition "esp" is ext4, but firmware reads only vfat'],
  ],
  [
    [...system(), { mount: "esp", "mount-on": "root", dirname: "/mnt" }, loader],
    ['11 error: systemd-boot would not find "esp" at /mnt'],
  ],
  [
    [...system(), loader, { grub: "uefi", tag: "root", efi: "esp" }],
    ['10 error: step 10 puts a boot loader on "esp" too'],
  ],
  [
    [...system(), { "unpack-rootfs": "root" }, { ...loader, unless: "rootfs_unpacked" }],
    ["11 error: a rootfs tarball cannot take the place of this step"],
  ],
])("the system is checked while planning: %#", async ([steps, remarks]) => {
  expect(await remarksOn(steps)).toEqual(remarks);
});

test("a key that could not give a good signature is refused while planning", async ({
  box,
  needs,
}) => {
  needs("openssl");
  const ours = makeSigningKey(box, "ours");
  const other = makeSigningKey(box, "other", "ed25519");
  const remarks = async (step) => (await remarksOn([...system(), step])).join();
  expect(await remarks({ ...uki, ...ours })).toBe("");
  expect(await remarks({ ...loader, ...ours })).toContain('signing needs "uki: true"');
  expect(await remarks({ ...uki, "sign-cert": ours["sign-cert"] })).toContain("go together");
  expect(await remarks({ ...uki, ...other })).toContain("other.key is not an RSA key");
  for (const [name, path, message] of [
    ["sign-cert", other["sign-cert"], "ours.key is not the key of the certificate"],
    ["sign-cert", ours["sign-key"], "ours.key is not a file with a certificate"],
    ["sign-key", ours["sign-cert"], "ours.crt is not a file with a private key"],
  ])
    expect(await remarks({ ...uki, ...ours, [name]: path })).toContain(message);
});

test.for(["systemd-boot", "verity", "uki", "hash"])(
  "a user's own step named %s still works",
  async (name) => {
    const own = defineStep({ name, summary: "Mine.", keys: { [name]: key.text() }, run() {} });
    const { steps } = await planText(`steps:\n- ${name}: anything\n`, { steps: [own] });
    expect(steps.map(({ definition }) => definition)).toEqual([own]);
  },
);
