import { BuildError, defineStep, key } from "vmdb2-ts";

const NAME = "resize-rootfs";

/** For each type: the package, and the command that grows the mounted root. */
const GROWERS: Readonly<Record<string, readonly [string, string]>> = {
  ext3: ["e2fsprogs", 'resize2fs "$partition"'],
  ext4: ["e2fsprogs", 'resize2fs "$partition"'],
  btrfs: ["btrfs-progs", "btrfs filesystem resize max /"],
  xfs: ["xfsprogs", "xfs_growfs /"],
};

const script = (grow: string): string => `#!/bin/sh
# Grows the root partition and its filesystem to fill the disk.
set -eu
partition=$(realpath "$(findmnt --noheadings --nofsroot --output SOURCE /)")
number=$(cat "/sys/class/block/\${partition##*/}/partition")
disk=/dev/$(lsblk --noheadings --nodeps --output PKNAME "$partition")

grow() { echo ,+ | sfdisk --force --no-reread --no-tell-kernel --partno "$1" "$disk"; }
if [ "$(blkid --probe --output value --match-tag PTTYPE "$disk")" = gpt ]; then
  sfdisk --relocate gpt-bak-std "$disk"
elif [ "$number" -gt 4 ]; then
  grow "$(partx --raw --noheadings --output NR,TYPE "$disk" | sed -n 's/ 0x\\(5\\|f\\|85\\)$//p')"
fi
grow "$number"
partx --update --nr "$number" "$disk"
${grow}
`;

const UNIT = `[Unit]
Description=Grow the root filesystem to fill the disk
After=systemd-remount-fs.service
Before=systemd-user-sessions.service

[Service]
Type=oneshot
ExecStart=/usr/local/sbin/${NAME}
ExecStartPost=/bin/rm /etc/systemd/system/multi-user.target.wants/${NAME}.service

[Install]
WantedBy=multi-user.target
`;

export default defineStep({
  name: NAME,
  summary: "Grow the root partition and filesystem to fill the disk at first boot.",
  keys: {
    [NAME]: key.mountedTag().about("The root filesystem. It must be on the disk's last partition."),
  },
  async run({ [NAME]: tag }, { state }) {
    const volume = state.volume(tag);
    const partition = await volume.partition();
    const partitions = (await volume.disk?.partitions()) ?? [];
    if (!partition || partitions.some(({ start }) => start > partition.start)) {
      throw new BuildError(`"${tag}" is not the disk's last partition, so it cannot grow`);
    }
    const { type } = await volume.filesystem();
    const grower = GROWERS[type];
    if (!grower)
      throw new BuildError(`${type} cannot grow while it is mounted`, {
        hint: `use ${Object.keys(GROWERS).join(", ")}`,
      });

    const root = state.root(tag);
    const missing = [];
    for (const name of ["fdisk", grower[0]])
      if (!(await root.apt.isInstalled(name))) missing.push(name);
    if (missing.length > 0) await root.apt.install(missing, { recommends: false });
    await root.files.write(`/usr/local/sbin/${NAME}`, script(grower[1]), { mode: 0o755 });
    await root.files.write(`/etc/systemd/system/${NAME}.service`, UNIT);
    await root.files.symlink(
      `../${NAME}.service`,
      `/etc/systemd/system/multi-user.target.wants/${NAME}.service`,
    );
  },
});
