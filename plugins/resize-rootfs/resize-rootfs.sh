#!/bin/sh
# Grows the root partition and its filesystem to fill the disk.
set -eu
partition=$(realpath "$(findmnt --noheadings --nofsroot --output SOURCE /)")
number=$(cat "/sys/class/block/${partition##*/}/partition")
disk=/dev/$(lsblk --noheadings --nodeps --output PKNAME "$partition")

grow() { echo ,+ | sfdisk --force --no-reread --no-tell-kernel --partno "$1" "$disk"; }
if [ "$(blkid --probe --output value --match-tag PTTYPE "$disk")" = gpt ]; then
  sfdisk --relocate gpt-bak-std "$disk"
elif [ "$number" -gt 4 ]; then
  grow "$(partx --raw --noheadings --output NR,TYPE "$disk" | sed -n 's/ 0x\(5\|f\|85\)$//p')"
fi
grow "$number"
partx --update --nr "$number" "$disk"
case $(findmnt --noheadings --output FSTYPE /) in
btrfs) btrfs filesystem resize max / ;;
xfs) xfs_growfs / ;;
*) resize2fs "$partition" ;;
esac
rm -f /etc/systemd/system/multi-user.target.wants/resize-rootfs.service
[ ! -e /etc/init.d/resize-rootfs ] || update-rc.d -f resize-rootfs remove
