import { remarksOn } from "../support/disks.js";
import { expect, partitionSteps, test } from "../support/index.js";

// smoke/device.md boots it.

const layout = (type = "ext4") => [
  ...partitionSteps("gpt", ["root", "data"], [1, 100, 200]),
  { mkfs: "erofs", partition: "root" },
  { mkfs: type, partition: "data" },
  { mount: "root" },
  { mount: "data", "mount-on": "root", dirname: "/var/data" },
];

test.for([
  [[...layout(), { persist: "root" }], /error: "root" is the root/],
  [[...layout("vfat"), { persist: "data" }], /error: "data" is vfat/],
  [[...layout("squashfs"), { persist: "data" }], /error: "data" is read-only/],
  [
    [...layout(), { persist: "data", paths: "/etc/shadow" }],
    /error: .*cannot hold \/etc\/shadow alone/,
  ],
  [[...layout(), { persist: "data", paths: "/home/../a,b" }], /error: .*a plain absolute path/],
  [[...layout(), { persist: "data", paths: "/var" }], /error: \/var holds the volume itself/],
  [[...layout(), { persist: "data", paths: "/var/data/a" }], /note: .* is on "data" already/],
  [[...layout(), { persist: "data" }, { persist: "data" }], /error: a spec can have only one/],
])("is checked while planning: %#", async ([steps, remark]) => {
  expect(await remarksOn(steps)).toEqual([expect.stringMatching(remark)]);
});
