import { readFile } from "node:fs/promises";
import { BuildError, defineStep, key } from "vmdb2-ts";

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
    const missing = [];
    for (const name of ["fdisk", resizer.package])
      if (!(await root.apt.isInstalled(name))) missing.push(name);
    if (missing.length > 0) await root.apt.install(missing, { recommends: false });
    const template = await resource(`${NAME}.sh`);
    const script = template.replace("@GROW_FILESYSTEM@", () => resizer.command);
    await root.files.write(`/usr/local/sbin/${NAME}`, script, { mode: 0o755 });
    await root.files.write(
      `/etc/systemd/system/${NAME}.service`,
      await resource(`${NAME}.service`),
    );
    await root.files.symlink(
      `../${NAME}.service`,
      `/etc/systemd/system/multi-user.target.wants/${NAME}.service`,
    );
  },
});

function resource(name: string): Promise<string> {
  return readFile(new URL(name, import.meta.url), "utf8");
}
