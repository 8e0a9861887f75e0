import { remarksOn } from "../support/disks.js";
import { expect, onHost, partitionSteps, test } from "../support/index.js";

// smoke/disks.md and smoke/device.md boot it.

const layout = (type = "ext4") => [
  ...partitionSteps("gpt", ["root", "data"], [1, 100, 200]),
  { mkfs: "ext4", partition: "root" },
  { mkfs: type, partition: "data" },
  { mount: "root" },
  { mount: "data", "mount-on": "root", dirname: "/var/data" },
];
const grow = (tag) => ({ "resize-rootfs": tag });
const unmounted = layout().slice(0, -1);

test.for([
  [[...layout(), grow("data")], []],
  [[...unmounted, grow("root"), layout().at(-1)], [/note: "data" is the volume that will grow/]],
  [[...unmounted, grow("root")], [/error: "root" is not on the disk's last partition/]],
  [[...unmounted, onHost("parted image rm 2"), grow("root")], []],
  [[...layout("ext2"), grow("data")], [/error: "data" is ext2, which cannot grow/]],
  [[...layout("erofs"), grow("root")], [/error: "data" is erofs, which cannot grow/]],
])("what cannot grow is refused while planning: %#", async ([steps, remarks]) => {
  expect(await remarksOn(steps)).toEqual(remarks.map((remark) => expect.stringMatching(remark)));
});
