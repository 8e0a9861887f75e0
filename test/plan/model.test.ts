import fc from "fast-check";
import { defineStep, key } from "vmdb2-ts";
import { Registry } from "../../src/steps/registry.js";
import { disk, part } from "../support/disks.js";
import { device, expect, inImage, problemsOf, test } from "../support/index.js";

const volume = (tag, start, end, mkfs, more = {}) => [
  part(tag, start, end),
  { mkfs, partition: tag, ...more },
];
/** A disk with the volumes root, which is mounted, and b. */
const two = (table, first, second, size = "1G") => [
  ...disk(table, size),
  ...volume("root", "1MiB", "500MiB", first),
  ...volume("b", "500MiB", "100%", second),
  { mount: "root" },
];
const debian = (arch = "amd64", suite = "trixie") => ({ debootstrap: suite, target: "root", arch });
const at = (dirname, more = {}) => ({ mount: "b", "mount-on": "root", dirname, ...more });
const bios = { grub: "bios", tag: "root" };
const loader = { "systemd-boot": "root", efi: "b" };

const FAULTY = {
  "GRUB for BIOS needs a partition": [...two("gpt", "ext4", "ext4"), debian(), bios],
  "does not work on arm64": [...two("msdos", "ext4", "ext4"), debian("arm64"), bios],
  "is swap space": [...two("msdos", "ext4", "swap"), debian(), at("/srv")],
  "only btrfs has subvolumes": [
    ...two("gpt", "ext4", "ext4"),
    debian(),
    at("/srv", { subvolume: "a" }),
  ],
  "is already mounted": [...two("gpt", "ext4", "ext4"), debian(), { mount: "root" }],
  "has no label": [...two("gpt", "ext4", "ext4"), debian(), { fstab: "root", by: "label" }],
  "apt looks for": [
    ...two("gpt", "ext4", "ext4"),
    debian(),
    { apt: "install", tag: "root", packages: "/b.deb" },
  ],
  "cannot shrink": [...two("gpt", "ext4", "xfs", "auto"), debian()],
  "overlaps the GPT": [
    ...two("gpt", "ext4", "ext4"),
    debian(),
    { "write-raw": device, offset: "8KiB", from: "/a" },
  ],
  "cannot install GRUB": [...two("msdos", "erofs", "ext4"), debian(), bios],
  "came with Debian 12": [...two("gpt", "ext4", "vfat"), debian("amd64", "bullseye"), loader],
  "would not find": [...two("gpt", "ext4", "vfat"), debian(), at("/srv"), loader],
  "makes the volume group": [
    ...two("gpt", "ext4", "ext4"),
    debian(),
    { lvcreate: "vg", name: "lv", size: "fill" },
  ],
};

const HARMLESS = [
  { echo: "parted, tar and a label" },
  { system: "root", hostname: "label", locale: "C.UTF-8", keymap: "fr" },
  { slim: "root" },
  { services: "root", mask: "fdisk" },
  { user: "tune", sudo: true },
  { generalize: "root" },
  { "resize-rootfs": "root" },
  { "virtual-filesystems": "root" },
  { "create-dir": "/srv/parted" },
  { "create-file": "/etc/motd", contents: "mkfs" },
  { download: "/opt/a", url: "https://example.org/bootstrap.tar", sha256: "a".repeat(64) },
  { "cache-rootfs": "root" },
  { fstab: "root" },
  { kpartx: device },
];

/** The errors, without the numbers that inserting a step changes. Where the root is not last, resize-rootfs adds its own. */
async function errorsOf(steps, options = {}) {
  const problems = await problemsOf(JSON.stringify({ steps }), options);
  return problems
    .filter(({ severity, step }) => severity === "error" && step.name !== "resize-rootfs")
    .map(({ step, message }) => `${step.name}: ${message.replace(/step \d+/, "step N")}`);
}

test.for(Object.keys(FAULTY))("harmless steps do not hide the error: %s", async (fault) => {
  const steps = FAULTY[fault];
  const expected = await errorsOf(steps);
  expect(expected).toEqual([expect.stringContaining(fault)]);
  // These steps need a mounted volume.
  const first = steps.findIndex(({ mount }) => mount) + 1;
  const insertion = fc.tuple(
    fc.constantFrom(...HARMLESS),
    fc.integer({ min: first, max: steps.length }),
  );
  const atOnce = HARMLESS.map((step) => [step, first]);
  await fc.assert(
    fc.asyncProperty(fc.array(insertion, { minLength: 1, maxLength: 4 }), async (insertions) => {
      const longer = insertions.reduce(
        (all, [step, place]) => all.toSpliced(place, 0, step),
        steps,
      );
      expect(await errorsOf(longer)).toEqual(expected);
    }),
    { numRuns: 12, examples: [[atOnce]] },
  );
});

test("every built-in step declares its effects", async () => {
  const { steps } = await Registry.load();
  expect(steps.filter(({ effects, includes }) => !effects && !includes)).toEqual([]);
});

const plugin = (name, more = {}) =>
  defineStep({ name, summary: "", keys: { [name]: key.name() }, run() {}, ...more });

test("a plugin is unknown unless it declares its effects, and then they count", async () => {
  const steps = [...two("gpt", "ext4", "ext4"), debian(), { mine: "b" }, bios];
  const errorsWith = (effects) => errorsOf(steps, { steps: [plugin("mine", { effects })] });
  expect(await errorsWith(undefined)).toEqual([]);
  expect(await errorsWith(() => [])).toEqual([expect.stringContaining("needs a partition")]);
  expect(
    await errorsWith(({ mine }) => [{ kind: "flag", volume: mine, flag: "bios_grub" }]),
  ).toEqual([]);
  expect(await errorsOf(steps.with(-2, inImage("sgdisk $DISK")))).toEqual([]);
});

test("a plugin's check asks the model about disks, volumes and systems", async () => {
  let seen;
  const checkPlan = ({ mine }, { before, plan }) => {
    const { partition, filesystem, mount } = plan.volume(mine);
    const { table, last } = plan.disk(partition.disk);
    seen = [table, last.from.at, filesystem.type, mount.path, plan.system(mount.root).architecture];
    expect(before.volume("b").mount).toBeUndefined();
  };
  const steps = [...two("gpt", "ext4", "vfat"), debian("arm64"), { mine: "b" }, at("boot/efi/")];
  await errorsOf(steps, { steps: [plugin("mine", { effects: () => [], checkPlan })] });
  expect(seen).toEqual([
    "gpt",
    500 * 2 ** 20,
    "vfat",
    "/boot/efi",
    { name: "arm64", certain: true },
  ]);
});
