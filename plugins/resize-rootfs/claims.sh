# shellcheck shell=sh
# The disk is at least half as large again as the image, so a filesystem that has not grown fills two thirds at most.
fills_disk() {
  device=$(mount_of "$1" SOURCE)
  # shellcheck disable=SC2046
  set -- "$1" $(lsblk --inverse --raw --noheadings --bytes --output TYPE,KNAME,SIZE "$device" | grep -E '^(part|disk) ' | tail -n 2)
  end=$(($(cat "/sys/class/block/$3/start") * 512 + $4)) mib=1048576
  [ $(($7 - end)) -lt $((4 * mib)) ] || fail "the partition ends at $((end / mib)) MiB of $(($7 / mib))"
  # Headers of LUKS and LVM take a little, and so may other logical volumes.
  room=$4
  for size in $(lsblk --raw --noheadings --bytes --paths --output TYPE,NAME,SIZE "/dev/$3" | grep '^lvm ' | grep -vF " $device " | cut -d' ' -f3); do
    room=$((room - size))
  done
  size=$(($(stat --file-system --format '%b * %S' "$1")))
  [ $size -gt $((room * 3 / 4)) ] || fail "the filesystem has $((size / mib)) MiB of $((room / mib))"
}
