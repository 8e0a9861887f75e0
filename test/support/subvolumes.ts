import { disk, inPartition, part } from "./disks.js";
import { expect, onHost } from "./index.js";

/** A compressed btrfs with three subvolumes, which holds more than would fit uncompressed. */
export const subvolumeSteps = (size = "160M", more = {}) => [
  ...disk("gpt", size, more),
  part("root", "1MiB", "100%"),
  { mkfs: "btrfs", partition: "root" },
  { mount: "root", subvolume: "@", options: "compress=zstd:1,noatime" },
  { mount: "root", subvolume: "@home", "mount-on": "root", dirname: "/home", "fs-tag": "home" },
  { mount: "root", options: "nodev,subvol=/var/@log", "mount-on": "home", dirname: "log" },
  onHost(`cd $ROOT; yes | head -c 170M >big; echo h >home/file; ln home/file home/link
    echo l >home/log/file; chown 7:8 home; chmod 750 home; chattr +d home/log/file
    findmnt -no FSROOT home >fsroot`),
  { fstab: "root" },
];

export function expectSubvolumes(box) {
  const script = `btrfs subvolume list . | cut -d' ' -f9 | sort; btrfs subvolume get-default . | cut -d' ' -f9
    yes | head -c 170M | cmp - @/big; ls @/home @home/log; cat @/fsroot var/@log/file
    stat -c '%u %g %a' @home; stat -c %h @home/link; lsattr var/@log/file | tr -d m-; cut -d' ' -f2- @/etc/fstab`;
  expect(inPartition(box, 1, script, "subvolid=5").split("\n").filter(Boolean)).toEqual([
    ...["@", "@home", "var/@log", "@", "@/home:", "@home/log:", "/@home", "l"],
    ...["7 8 750", "2", "d var/@log/file"],
    "/ btrfs compress=zstd:1,noatime,subvol=@ 0 0",
    "/home btrfs subvol=@home 0 0",
    "/home/log btrfs nodev,subvol=var/@log 0 0",
  ]);
}
