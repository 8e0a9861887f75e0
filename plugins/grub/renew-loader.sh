#!/bin/sh
# Renews the boot loader when GRUB's package is upgraded. It adds nothing to the menu.
#
# The package wants a disk's name, which an image cannot know in advance. But it ends by running
# update-grub, and so this script, which finds the disk. vmdb2-ts wrote it; it is safe to edit.
set -eu

package=@PACKAGE@
target=@TARGET@
# The id of the partition table (BIOS) or of the PReP partition, or the ESP's mount point (UEFI).
destination=@DESTINATION@
# Whether the loader was put on another disk than the one that holds /boot.
is_apart_from_boot=@APART@

[ "${DPKG_MAINTSCRIPT_PACKAGE-} ${DPKG_MAINTSCRIPT_NAME-}" = "$package postinst" ] || exit 0
# Standard output would go into grub.cfg, and standard input is debconf's.
exec >&2 </dev/null
# GRUB needs udevadm. A build lends one to images that have none, but apt resets PATH.
PATH=$PATH:/dev/.bin

install_loader() {
  grub-install --target="$target" --no-nvram --modules='part_msdos part_gpt' "$@"
}

# Prints the whole disks among the devices that lsblk lists with these arguments.
list_disks() {
  lsblk --noheadings --raw --paths --output NAME,TYPE "$@" 2>/dev/null |
    sed -nE 's/ (disk|loop|mpath)$//p' | sort -u
}

has_our_table() {
  [ "$(blkid --probe --match-tag PTUUID --output value "$1" 2>/dev/null)" = "$destination" ]
}

# The boot sector holds the number of the core image's first sector at byte 92. The installer
# changes the first two sectors of its copy, so those are not compared.
has_our_loader() {
  core=/boot/grub/$target/core.img
  sector=$(od -An -tu4 -j92 -N4 "$1" 2>/dev/null) || return 1
  length=$(($(stat -c %s "$core") - 1024))
  cmp -s -n "$length" "$core" "$1" 1024 $((sector * 512 + 1024))
}

# The id may have been changed, and the boot sector may have been damaged. One sign is enough.
is_ours() {
  has_our_table "$1" || has_our_loader "$1"
}

# A clone of the disk has the same id, so the disks under /boot are preferred to a search.
find_bios_disks() {
  if [ "$is_apart_from_boot" = false ] && [ -n "$boot_disks" ]; then
    for disk in $boot_disks; do
      if is_ours "$disk"; then echo "$disk"; fi
    done
    return
  fi
  # While an image is built without loop devices, its disk is a plain file in /dev.
  for disk in $(list_disks) $(find /dev -maxdepth 1 -type f); do
    if is_ours "$disk"; then set -- "$@" "$disk"; fi
  done
  if [ $# = 1 ]; then echo "$1"; fi
}

renew_bios() {
  # If someone has named the disks, the package has installed on them already.
  if debconf-show "$package" | grep -q 'grub-pc/install_devices: *[^ ]'; then return; fi
  disks=$(find_bios_disks)
  if [ -z "$disks" ]; then
    echo "warning: cannot tell which disk boots this system, so its loader stays as it was."
    echo "Name the disk with: dpkg-reconfigure $package"
  fi
  for disk in $disks; do
    echo "Renewing the boot loader on $disk"
    install_loader "$disk"
  done
}

# The package does this itself if the ESP is at /boot/efi. But on a build's devices it may
# fail, or see no partition table and make a loader that cannot read one.
renew_uefi() {
  case $boot_disks in
  "" | /dev/loop*) ;;
  *) if [ "$destination" = /boot/efi ]; then return; fi ;;
  esac
  mountpoint -q "$destination" || return 0
  if grub-install --help | grep -q -e --force-extra-removable; then
    set -- --force-extra-removable
  fi
  install_loader --efi-directory="$destination" "$@"
}

# The package finds the PReP partition itself, except on the loop device of a build.
renew_ieee1275() {
  case $boot_disks in /dev/loop*) ;; *) return ;; esac
  for partition in "$boot_disks"p*; do
    id=$(blkid --probe --match-tag PART_ENTRY_UUID --output value "$partition") || continue
    if [ "$id" = "$destination" ]; then install_loader "$partition"; fi
  done
}

boot_disks=$(for device in $(grub-probe --target=device /boot/grub); do
  list_disks --inverse "$device"
done | sort -u)

case $target in
*-pc) renew_bios ;;
*-efi) renew_uefi ;;
*-ieee1275) renew_ieee1275 ;;
esac
