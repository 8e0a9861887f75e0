#!/bin/sh
# Puts veritysetup into the initramfs.
set -e
[ "${1:-}" != prereqs ] || exit 0
# shellcheck source=/dev/null
. /usr/share/initramfs-tools/hook-functions
copy_exec "$(PATH=/usr/sbin:/sbin command -v veritysetup)" /sbin
