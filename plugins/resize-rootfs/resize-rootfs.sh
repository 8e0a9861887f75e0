#!/bin/sh
# Grows a mounted filesystem, and each layer below it, to fill the disk. It is safe to run again.
set -eu
POINT=/
# shellcheck source=/dev/null
[ ! -e /etc/default/resize-rootfs ] || . /etc/default/resize-rootfs
# The build found no volume that can grow.
[ -n "$POINT" ] || exit 0
is_complete=true
# LVM would fail if it could not keep a copy of its metadata in /etc.
NO_BACKUP="backup { backup = 0 archive = 0 }"

# Each function takes the kernel's name for a device, such as sda2 or dm-0.
read_of() { cat "/sys/class/block/$1/$2"; }
end_of() { echo $(($(read_of "$1" start) + $(read_of "$1" size))); }

grow_partition() {
  disk=$(basename "$(realpath "/sys/class/block/$1/..")") number=$(read_of "$1" partition)
  for other in "/sys/class/block/$disk"/*/start; do
    [ "$(cat "$other")" -le "$(read_of "$1" start)" ] || return 0
  done
  # A read-only system runs this at each boot, and must not write the table each time. This is 2 MiB.
  [ $(($(read_of "$disk" size) - $(end_of "$1"))) -gt 4096 ] || return 0
  sector=$(read_of "$disk" queue/logical_block_size)
  limit=$(($(read_of "$disk" size) * 512 / sector)) disk=/dev/$disk
  # udev leaves a locked disk alone. If it looked while the table and the kernel disagree, it would
  # drop the partition's PARTUUID, and systemd would unmount a volume that fstab names by that.
  exec 9<"$disk"
  flock 9
  if [ "$(blkid --probe --output value --match-tag PTTYPE "$disk")" = gpt ]; then
    sfdisk --relocate gpt-bak-std "$disk"
    limit=$(($(sfdisk --dump "$disk" | sed -n 's/^last-lba: *//p') + 1))
  else
    # An msdos table counts sectors in 32 bits, and sfdisk lets a larger size wrap round.
    [ $limit -le 4294967295 ] || limit=4294967295
    [ "$number" -le 4 ] ||
      extend "$(partx --raw --noheadings --output NR,TYPE "$disk" | sed -n 's/ 0x\(5\|f\|85\)$//p')" 1
  fi
  extend "$number" $((1048576 / sector))
  partx --update --nr "$number" "$disk"
  exec 9<&-
}

# The start or size of a partition in the disk's own sectors, as its table has it now.
in_table() { sfdisk --dump "$disk" | sed -n "s/^[^ ]*[^0-9]$1 *:.* $2= *\([0-9]*\),.*/\1/p"; }

# Moves the end of partition $1 towards $limit, to a size that is a multiple of $2 sectors.
extend() {
  old=$(in_table "$1" size) start=$(in_table "$1" start)
  new=$(((limit - ${start:?}) / $2 * $2))
  [ $new -gt "${old:?}" ] || return 0
  set_size "$1" $new || true
  size=$(in_table "$1" size)
  [ "${size:-0}" -le "$old" ] || [ "$size" -gt $new ] || return 0
  [ "$size" = "$old" ] || set_size "$1" "$old"
  echo "resize-rootfs: sfdisk could not grow partition $1 of $disk" >&2
  exit 1
}
set_size() { echo "$start,$2" | sfdisk --force --no-reread --no-tell-kernel --partno "$1" "$disk"; }

grow_luks() {
  below=$(ls "/sys/class/block/$1/slaves") name=$(read_of "$1" dm/name)
  offset=$(cryptsetup status "$name" | sed -n 's/^ *offset: *\([0-9]*\).*/\1/p')
  [ $(($(read_of "$below" size) - offset - $(read_of "$1" size))) -gt 4096 ] || return 0
  # Without its key it stays as it is, and has its new size when it is next opened.
  /usr/local/sbin/luks-key "$name" "/dev/$below" | cryptsetup resize --key-file - "$name" || is_complete=false
}

grow_logical() {
  volume=/dev/mapper/$(read_of "$1" dm/name)
  group=$(lvs --noheadings --options vg_name "$volume" | tr -d ' ')
  for physical in $(vgs --noheadings --options pv_name "$group"); do
    grow "$(basename "$(realpath "$physical")")"
    pvresize --config "$NO_BACKUP" "$physical"
  done
  [ "$(vgs --noheadings --options vg_free_count "$group")" -eq 0 ] ||
    lvextend --config "$NO_BACKUP" --extents +100%FREE "$volume"
}

grow() {
  [ ! -e "/sys/class/block/$1/partition" ] || { grow_partition "$1"; return; }
  case $(read_of "$1" dm/uuid) in
  CRYPT-LUKS*)
    grow "$(ls "/sys/class/block/$1/slaves")"
    grow_luks "$1"
    ;;
  LVM-*) grow_logical "$1" ;;
  esac
}

device=$(realpath "$(findmnt --noheadings --nofsroot --first-only --output SOURCE "$POINT")")
grow "${device##*/}"
case $(findmnt --noheadings --first-only --output FSTYPE "$POINT") in
btrfs) btrfs filesystem resize max "$POINT" ;;
xfs) xfs_growfs "$POINT" ;;
*) resize2fs "$device" ;;
esac

$is_complete && [ -w /etc ] || exit 0
rm -f /etc/systemd/system/multi-user.target.wants/resize-rootfs.service
[ ! -e /etc/init.d/resize-rootfs ] || update-rc.d -f resize-rootfs remove
