#!/bin/sh
# Has the initramfs ask for passphrases through ask-and-keep. /etc/crypttab itself stays as it is.
set -e
if [ "${1:-}" = prereqs ]; then
  echo cryptroot
  exit
fi
table=$DESTDIR/cryptroot/crypttab
[ -s "$table" ] && [ -x /usr/bin/keyctl ] || exit 0
# shellcheck source=/dev/null
. /usr/share/initramfs-tools/hook-functions
script=/usr/local/lib/cryptsetup/ask-and-keep
copy_exec /usr/bin/keyctl
copy_file script $script
sed -i -E "/keyscript=/! s|^\S+ \S+ none \S+$|&,keyscript=$script|" "$table"
