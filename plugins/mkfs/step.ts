import {
  canStage,
  defineStep,
  FILESYSTEM_TYPES,
  filesystemTools,
  key,
  type Checker,
  type Keys,
} from "vmdb2-ts";
import { oldestRelease } from "../_shared/releases.js";
import { reportMounted } from "../_shared/volumes.js";

/** The Debian release that `target_old` stands for. */
const OLD_RELEASE = 10;

interface LabelLimit {
  /** The longest label that the filesystem keeps. */
  readonly keeps: number;
  /** The longest label that mkfs accepts, and cuts. By default, it accepts any. */
  readonly accepts?: number;
  /** Characters are counted as in UTF-16. By default, the bytes of UTF-8 are counted. */
  readonly unit?: "characters";
}

const FAT: LabelLimit = { keeps: 11, accepts: 11, unit: "characters" };
const LABEL_LIMITS = new Map<string, LabelLimit>([
  ["ext2", { keeps: 16 }],
  ["ext3", { keeps: 16 }],
  ["ext4", { keeps: 16 }],
  ["vfat", FAT],
  ["fat", FAT],
  ["msdos", FAT],
  ["btrfs", { keeps: 254, accepts: 255 }],
  ["xfs", { keeps: 12, accepts: 12 }],
  ["f2fs", { keeps: 512, accepts: 512, unit: "characters" }],
  ["nilfs2", { keeps: 80 }],
  ["exfat", { keeps: 11, accepts: 11, unit: "characters" }],
  ["ntfs", { keeps: 128, unit: "characters" }],
  ["jfs", { keeps: 16 }],
  ["udf", { keeps: 254, accepts: 254, unit: "characters" }],
  ["swap", { keeps: 15 }],
  ["erofs", { keeps: 15, accepts: 15 }],
]);

export default defineStep({
  name: "mkfs",
  summary: "Create a filesystem, or swap space.",
  keys: {
    mkfs: key
      .name()
      .about(
        "The type: `ext2`, `ext3`, `ext4`, `vfat`, `btrfs`, `xfs`, `erofs`, `squashfs`, `swap`, or any that the host has a mkfs for.",
      ),
    partition: key.tag().about("The volume."),
    label: key.name().optional().about("The filesystem's label."),
    options: key.words().default([]).about("More arguments for the mkfs command."),
    target_old: key
      .boolean()
      .default(false)
      .about("Leave out the features that Debian 10 cannot use, whatever the suite."),
  },
  effects: ({ mkfs, partition, label, options }) => [
    { kind: "filesystem", volume: partition, type: mkfs, label, options },
  ],
  check({ mkfs, partition, label, options }, checker) {
    const { mounts } = checker.before.volume(partition);
    reportMounted(checker, "partition", mounts, "put the mkfs step before the mount step");
    // A label among the options takes the place of this one.
    const labelFlag = LABEL_LIMITS.get(mkfs) === FAT ? /^-n/ : /^(-L|--label)/;
    if (label && !options.some((option) => labelFlag.test(option)))
      checkLabel(mkfs, label, checker);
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
  needs: ({ mkfs }) => [
    "volumes",
    ...filesystemTools(mkfs),
    ...(canStage(mkfs)
      ? []
      : [{ loopTo: `make ${mkfs}, which can be filled only by mounting it` }]),
  ],
  run({ mkfs, partition, label, options, target_old }, { state, plan }) {
    const release = oldestRelease(plan.all("bootstrap"));
    return state.format(partition, {
      type: mkfs,
      label,
      options,
      release: target_old ? Math.min(release ?? OLD_RELEASE, OLD_RELEASE) : release,
    });
  },
});

/** A label that mkfs refuses is an error. One that it changes is a warning. */
function checkLabel(type: string, label: string, checker: Checker<Keys>): void {
  const refuse = (message: string): void => checker.error("label", message);
  if (type === "minix" || type === "squashfs") return refuse(`${type} has no labels`);
  const limit = LABEL_LIMITS.get(type);
  if (!limit) return;
  const { keeps, accepts = Infinity, unit } = limit;
  const length = unit ? label.length : Buffer.byteLength(label);
  const tooLong = `a label on ${type} holds ${keeps} ${unit ?? "bytes"}, and "${label}" has ${length}`;
  if (length > accepts) return refuse(tooLong);
  if (length > keeps) {
    const kept = unit ? label.slice(0, keeps) : Buffer.from(label).toString("utf8", 0, keeps);
    const hint = "shorten it, here and wherever the volume is named by its label";
    return checker.warn("label", `${tooLong}: it will be cut to "${kept}"`, hint);
  }
  if (limit !== FAT) return;
  const [forbidden] = /[*?.,;:/\\|+=<>[\]"]/.exec(label) ?? [];
  if (forbidden) return refuse(`a FAT label cannot hold '${forbidden}'`);
  if (label.startsWith(" ")) return refuse("a FAT label cannot start with a space");
  // Whether mkfs.fat takes these depends on its version, and on the host's architecture.
  if (/[^ -~]/.test(label))
    checker.warn("label", `mkfs.fat may refuse "${label}", which is not plain ASCII`);
}
