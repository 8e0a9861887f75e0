import { readFile } from "node:fs/promises";
import { BuildError, defineStep, key } from "vmdb2-ts";
import { addUnit, installMissing } from "../_shared/system.js";

const NAME = "resize-rootfs";

interface Resizer {
  readonly package: string;
  /** Grows the mounted root. It becomes the last line of resize-rootfs.sh. */
  readonly command: string;
}

const EXT: Resizer = { package: "e2fsprogs", command: 'resize2fs "$partition"' };
const RESIZERS: Readonly<Record<string, Resizer>> = {
  ext3: EXT,
  ext4: EXT,
  btrfs: { package: "btrfs-progs", command: "btrfs filesystem resize max /" },
  xfs: { package: "xfsprogs", command: "xfs_growfs /" },
};

export default defineStep({
  name: NAME,
  summary: "Grow the root partition and filesystem to fill the disk at first boot.",
  keys: {
    [NAME]: key.mountedTag().about("The root filesystem. It must be on the disk's last partition."),
  },
  effects: () => [],
  async run({ [NAME]: tag }, { state, host }) {
    if (state.mountOf(tag)?.options?.includes("ro"))
      host.warn(`"${tag}" is mounted read-only at boot, so its filesystem cannot grow`);
    const volume = state.volume(tag);
    const partition = await volume.partition();
    const partitions = (await volume.disk?.partitions()) ?? [];
    if (!partition || partitions.some(({ start }) => start > partition.start)) {
      throw new BuildError(`"${tag}" is not the disk's last partition, so it cannot grow`);
    }
    const { type } = await volume.filesystem();
    const resizer = RESIZERS[type];
    if (!resizer)
      throw new BuildError(`${type} cannot grow while it is mounted`, {
        hint: `use ${Object.keys(RESIZERS).join(", ")}`,
      });

    const root = state.root(tag);
    await installMissing(root, ["fdisk", resizer.package]);
    const template = await readFile(new URL(`${NAME}.sh`, import.meta.url), "utf8");
    const script = template.replace("@GROW_FILESYSTEM@", () => resizer.command);
    await root.files.write(`/usr/local/sbin/${NAME}`, script, { mode: 0o755 });
    await addUnit(root.files, new URL(`${NAME}.service`, import.meta.url), ["multi-user.target"]);
  },
});
