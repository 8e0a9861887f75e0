import { statSync } from "node:fs";
import { treeSize } from "../../plugins/verity/tree.js";
import { remarksOn } from "../support/disks.js";
import { expect, partitionSteps, sh, test } from "../support/index.js";

const volumes = (type = "erofs") => [
  ...partitionSteps("gpt", ["esp", "root", "hash", "opt"], [1, 9, 19, 20, 30]),
  { mkfs: "vfat", partition: "esp" },
  { mkfs: type, partition: "root" },
  { mount: "root" },
];
const verity = { verity: "root", hash: "hash" };
const loader = { "systemd-boot": "root", efi: "esp" };
const grub = { grub: "uefi", tag: "root", efi: "esp" };
const at = (dirname, type) => [
  { mkfs: type, partition: "opt" },
  { mount: "opt", "mount-on": "root", dirname },
];

test.for([
  [[...volumes(), verity, loader], []],
  [[...volumes("squashfs"), loader, verity], []],
  [[...volumes(), ...at("/boot", "ext4"), grub], []],
  [
    [...volumes("ext4"), verity, loader],
    ['11 error: "root" is ext4, and verity needs a read-only filesystem'],
  ],
  [[...volumes(), verity], ["11 error: no boot loader passes the root hash to the kernel"]],
  [
    [...volumes(), ...at("/boot", "ext4"), verity, grub],
    ["13 error: GRUB cannot be given the root hash"],
  ],
  [
    [...volumes(), grub],
    ['10 error: "root" holds /boot and is erofs, on which step 10 cannot install GRUB'],
  ],
  [
    [...volumes(), verity, loader, { mkfs: "swap", partition: "hash" }],
    ['11 error: the hash tree would overwrite what step 12 (mkfs) puts on "hash"'],
  ],
  [
    [...volumes(), ...at("/opt", "erofs"), { ...verity, verity: "opt" }, loader],
    ['13 error: "opt" is mounted at /opt, and verity covers only the root'],
  ],
  [
    [...volumes(), verity, verity, loader],
    ["12 error: step 10 has this root or this hash partition already"],
  ],
])("a read-only root is checked while planning: %#", async ([steps, remarks]) => {
  expect(await remarksOn(steps)).toEqual(remarks);
});

test("the tree's size is foretold exactly", ({ box, needs }) => {
  needs("veritysetup");
  for (const blocks of [1, 2, 128, 129, 16384, 16385]) {
    sh(
      `rm -f tree; truncate -s ${blocks * 4096} data; veritysetup format data tree`,
      box.directory,
    );
    expect(treeSize(blocks)).toBe(statSync(box.path("tree")).size);
  }
});
