#!/bin/sh
# Mounts what the system keeps, before its init starts. The work is done with the root's own programs.
# shellcheck disable=SC2154
if [ "${1:-}" = prereqs ]; then
  echo udev
  exit
fi
[ -x "$rootmnt/usr/lib/persist/mount" ] || exit 0
# udev's script has moved /dev there already.
for name in proc sys run; do mount -o bind "/$name" "$rootmnt/$name"; done
chroot "$rootmnt" /usr/lib/persist/mount || echo "persist: this boot goes on without some of the kept files" >&2
for name in proc sys run; do umount "$rootmnt/$name"; done
