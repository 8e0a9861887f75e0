import { readFileSync } from "node:fs";
import { disk, part, remarksOn } from "../support/disks.js";
import { buildTest, diskSteps, expect, inImage, planText, test } from "../support/index.js";
import { refusalsInSource } from "./refusals.js";

const RULE = `What a release built must still build, so a new check of released steps and keys only warns.
A refusal is allowed if it is of a new step, key or option, or if the build was sure to fail anyway.
If yours is, add it to test/api/refusals.txt by hand, under the heading that says why.`;

test("every refusal in the source has been reviewed", () => {
  const reviewed = readFileSync(new URL("refusals.txt", import.meta.url), "utf8").match(
    /^[^#\n].*/gm,
  );
  expect(refusalsInSource(), RULE).toEqual(reviewed.sort());
});

const system = (type, label = "msdos", more = []) => [
  ...disk(label, "1G"),
  part("root", "1MiB", "900MiB"),
  ...more,
  { mkfs: type, partition: "root" },
  { mount: "root" },
  { debootstrap: "bookworm", target: "root" },
];
const grow = { "resize-rootfs": "root" };
const script = inImage("./prepare");

test.for(
  [
    [...system("ext2"), grow],
    [...system("f2fs"), grow],
    [...system("ext4", "msdos", [part("swap", "900MiB", "100%")]), grow],
    [...system("ext4", "gpt"), script, { grub: "bios", tag: "root" }],
    [...system("ext4", "gpt"), { grub: "bios", tag: "root", unless: "rootfs_unpacked" }],
    [...system("ext4"), script, { grub: "ieee1275", tag: "root", prep: "root" }],
    [...system("ext4"), script, { fstab: "root", by: "label" }],
    [...system("ext4"), { user: "a", "ssh-keys": "ssh-rsa AAAAB3Nza" }],
  ].map((steps) => [steps]),
)("a spec that a release planned is at most warned of: %#", async ([steps]) => {
  expect((await remarksOn(steps)).filter((remark) => remark.includes(" error: "))).toEqual([]);
});

test.for([
  ["{% for name, value in sizes %}{{ name }}={{ value }}{% endfor %}", "root=1"],
  ["{{ 'a long text' | truncate(2) }}", "..."],
  [String.raw`{{ 'C:\xyz\New' }}`, String.raw`C:\xyz\New`],
])("a template that the first release took is still taken: %s", async ([echo, text]) => {
  const { steps } = await planText(
    JSON.stringify({ variables: { sizes: { root: 1 } }, steps: [{ echo }] }),
  );
  expect(steps[0].values.echo).toBe(text);
});

buildTest.for([
  ["/etc/fstab", "LABEL=usb / ext4 defaults"],
  ["/boot/armbianEnv.txt", "rootdev=UUID=01234567-0000-4000-8000-000000000000"],
])(
  "a root on another disk in %s, which the first release built, fails only with --strict",
  async ([path, contents], { box }) => {
    const steps = [...diskSteps(), { "create-file": path, contents }];
    expect((await box.build(steps)).stderr).toContain(
      `warning: the image would not work: ${path}:1`,
    );
    expect((await box.attempt(steps, ["--strict"])).status).toBe(1);
  },
);
