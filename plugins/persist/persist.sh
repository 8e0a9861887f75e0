#!/bin/sh
# Lays the machine's own files over the root. The first line of "paths" is the writable volume's mount point.
set -eu
PATH=/usr/sbin:/usr/bin:/sbin:/bin
home=/usr/lib/persist
read -r point <$home/paths
store=$point/persist
from_fstab() { findmnt --fstab --evaluate --noheadings --first-only --output "$1" --mountpoint "$point"; }

# The initramfs may lack these modules, and the kernel looks for them only there.
modprobe --quiet --all overlay "$(from_fstab FSTYPE)" || true
fsck -T -a "$(from_fstab SOURCE)" || [ $? = 1 ]
mount --no-mtab "$point"

# Each thing below is made whole before the name that vouches for it, so a power cut does no harm.
if [ ! -e "$store/filled" ]; then
  cp --archive $home/factory/. "$point"
  sync --file-system "$store"
  : >"$store/filled"
fi

limits=$(from_fstab OPTIONS | tr , '\n' | sed -n 's/^no\(dev\|suid\)$/,&/p' | tr -d '\n')
sed 1d $home/paths | while read -r path; do
  own=$store/files$path
  if [ ! -e "$own" ]; then
    mkdir -p "${own%/*}" "$store/work$path"
    if [ -d "$path" ]; then
      mkdir -p "$own.new"
      chown --reference "$path" "$own.new"
      chmod --reference "$path" "$own.new"
    else
      cp --archive "$path" "$own.new"
    fi
    sync --file-system "$store"
    mv "$own.new" "$own"
  fi
  if [ -d "$path" ]; then
    # Without an index, the root below may be replaced by another release's.
    mount --no-mtab -t overlay -o "lowerdir=$path,upperdir=$own,workdir=$store/work$path,index=off$limits" persist "$path"
  else
    mount --no-mtab --bind "$own" "$path"
  fi
done

id=$store/machine-id
if ! grep -Eqsx '[0-9a-f]{32}' "$id"; then
  tr -d - </proc/sys/kernel/random/uuid >"$id.new"
  chmod 444 "$id.new"
  sync "$id.new"
  mv "$id.new" "$id"
  sync "$store"
fi
# Where /etc can be written, systemd takes a mount there for an id that it has yet to save.
if [ "$(findmnt --noheadings --output FSTYPE --mountpoint /etc)" = overlay ]; then
  cmp -s "$id" /etc/machine-id || cp "$id" /etc/machine-id
else
  mount --no-mtab --bind -o ro "$id" /etc/machine-id
fi
