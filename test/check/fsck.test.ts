import { fsck } from "../../src/check/filesystem/fsck.js";
import { Runner } from "../../src/host/process/runner.js";
import { expect, sh, test, THOROUGH } from "../support/index.js";

test.for([
  ["ext4", "e2fsck", "mkfs.ext4 -q -O quota -d files fs 8M", "debugfs -w -R 'clri a' fs"],
  [
    "vfat",
    "mcopy",
    "mkfs.vfat -C -F 16 -s 1 -R 1 -n GOOD fs 8192; mcopy -i fs files/a ::; printf 'STALE' | dd of=fs bs=1 seek=43 conv=notrunc",
    "dd if=/dev/zero of=fs bs=1 seek=516 count=64 conv=notrunc",
  ],
  [
    "btrfs",
    "btrfs",
    "truncate -s 128M fs; mkfs.btrfs -q fs",
    "dd if=/dev/zero of=fs bs=1M seek=1 count=100 conv=notrunc",
  ],
  [
    "xfs",
    "xfs_db",
    "truncate -s 300M fs; mkfs.xfs -q fs",
    "xfs_db -x -c 'sb 0' -c 'addr rootino' -c 'write core.nlinkv2 9' fs",
  ],
])(
  "a usable %s passes, and a damaged one does not",
  THOROUGH,
  async ([type = "", tool, make, damage], { box, needs }) => {
    needs(`mkfs.${type}`, tool);
    box.write("files/a", "x".repeat(9000));
    sh(make, box.directory);
    expect(await fsck(new Runner(), type, box.path("fs"))).toEqual([]);
    sh(damage, box.directory);
    expect(await fsck(new Runner(), type, box.path("fs"))).not.toEqual([]);
  },
);
