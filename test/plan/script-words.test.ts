import { remarksOn } from "../support/disks.js";
import { expect, inImage, partitionSteps, test } from "../support/index.js";

const withScript = (...scripts) => [
  ...partitionSteps("gpt", ["root"], [1, 900]),
  { mkfs: "ext4", partition: "root" },
  { mount: "root" },
  { debootstrap: "trixie", target: "root" },
  ...scripts.map(inImage),
  { grub: "bios", tag: "root" },
];

test("without a script, a missing partition for GRUB is an error", async () => {
  expect(await remarksOn(withScript())).toEqual([expect.stringMatching(/error: on GPT, GRUB/)]);
});

test.for([
  "echo the train has departed",
  "echo 'run parted; or fdisk' >&2",
  "# parted is not needed\ntrue",
  "if true; then printf 'no sfdisk\\n'; fi",
  "DEBIAN_FRONTEND=noninteractive apt-get install -y \\\n  parted gdisk",
  "touch /departed",
  "./lay-out.sh",
])("a script that runs no partitioner leaves the check on, as a warning: %j", async (script) => {
  expect(await remarksOn(withScript(script))).toEqual([
    expect.stringMatching(/warning: on GPT, GRUB/),
  ]);
});

test.for([
  "parted -s a.img set 1 bios_grub on",
  "echo start && /sbin/sgdisk -t 1:ef02 a.img",
  "echo ',,ef02' | sfdisk a.img",
  "echo $(parted -s a.img mkpart a 1 2)",
  "echo '#'; parted a.img",
])("a script that runs one turns it off: %j", async (script) => {
  expect(await remarksOn(withScript(script))).toEqual([]);
});
