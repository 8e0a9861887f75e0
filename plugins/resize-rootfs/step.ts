import { BuildError, defineStep, key, type Context } from "vmdb2-ts";
import { addBootTask, checkBootTask } from "../_shared/boot-task.js";
import { installMissing } from "../_shared/system.js";
import { isInTarball } from "../_shared/tarball.js";

const NAME = "resize-rootfs";
const UNIT = new URL(`${NAME}.service`, import.meta.url);

/** For each type that can grow while it is mounted, the program that grows it and its package. */
const RESIZERS = new Map([
  ["ext3", { program: "/sbin/resize2fs", package: "e2fsprogs" }],
  ["ext4", { program: "/sbin/resize2fs", package: "e2fsprogs" }],
  ["btrfs", { program: "/bin/btrfs", package: "btrfs-progs" }],
  ["xfs", { program: "/usr/sbin/xfs_growfs", package: "xfsprogs" }],
]);

export default defineStep({
  name: NAME,
  summary: "Grow the root partition and filesystem to fill the disk at first boot.",
  keys: {
    [NAME]: key.mountedTag().about("The root filesystem. It must be on the disk's last partition."),
  },
  effects: () => [],
  async run({ [NAME]: tag }, context) {
    const { state, host } = context;
    if (state.mountOf(tag)?.options?.includes("ro"))
      host.warn(`"${tag}" is mounted read-only at boot, so its filesystem cannot grow`);
    const volume = state.volume(tag);
    const partition = await volume.partition();
    const partitions = (await volume.disk?.partitions()) ?? [];
    if (!partition || partitions.some(({ start }) => start > partition.start)) {
      throw new BuildError(`"${tag}" is not the disk's last partition, so it cannot grow`);
    }
    const { type } = await volume.filesystem();
    const resizer = RESIZERS.get(type);
    if (!resizer)
      throw new BuildError(`${type} cannot grow while it is mounted`, {
        hint: `use ${[...RESIZERS.keys()].join(", ")}`,
      });

    const root = state.root(tag);
    await installMissing(root, ["fdisk", resizer.package]);
    await addBootTask(root, UNIT);
    finishLater(tag, context);
  },
  skipped({ [NAME]: tag }, context) {
    if (isInTarball(context)) finishLater(tag, context);
  },
});

function finishLater(tag: string, { state, host, during }: Context): void {
  const root = state.root(tag);
  const resizer = RESIZERS.get(state.mountOf(tag)?.type ?? "");
  during("changes", () => addBootTask(root, UNIT));
  during("checks", () =>
    checkBootTask(host, root.files, NAME, ["/sbin/sfdisk", ...(resizer ? [resizer.program] : [])]),
  );
}
