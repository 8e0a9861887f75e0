import { canStage, defineStep, FILESYSTEM_TYPES, filesystemTools, key } from "vmdb2-ts";

export default defineStep({
  name: "mkfs",
  summary: "Create a filesystem, or swap space.",
  keys: {
    mkfs: key
      .name()
      .about(
        "The type: `ext2`, `ext3`, `ext4`, `vfat`, `btrfs`, `xfs`, `swap`, or any that the host has a mkfs for.",
      ),
    partition: key.tag().about("The volume."),
    label: key.name().optional().about("The filesystem's label."),
    options: key.words().default([]).about("More arguments for the mkfs command."),
  },
  check({ mkfs }, checker) {
    if (!/^\w+$/.test(mkfs))
      checker.error("mkfs", `"${mkfs}" is not a filesystem type`, 'put arguments under "options"');
    else if (/^fat(12|16|32)$/.test(mkfs))
      checker.error(
        "mkfs",
        `"${mkfs}" is not a filesystem type`,
        `use vfat, with "options: -F ${mkfs.slice(3)}"`,
      );
    else if (!FILESYSTEM_TYPES.includes(mkfs))
      checker.warn(
        "mkfs",
        `"${mkfs}" is not a usual filesystem type`,
        `the usual ones are: ${FILESYSTEM_TYPES.join(", ")}`,
      );
  },
  needs: ({ mkfs }, { backend }) => [
    "volumes",
    ...filesystemTools(mkfs, backend),
    ...(canStage(mkfs)
      ? []
      : [{ loopTo: `make ${mkfs}, which can be filled only by mounting it` }]),
  ],
  run: ({ mkfs, partition, label, options }, { state }) =>
    state.format(partition, { type: mkfs, label, options }),
});
