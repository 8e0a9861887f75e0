#!/bin/sh
# Opens the root under dm-verity, from the kernel parameters that systemd's own initramfs reads.
# If the disk is not there yet, the initramfs runs this again each second.
[ "${1:-}" != prereqs ] || exit 0
[ ! -e /dev/mapper/root ] || exit 0
# shellcheck source=/dev/null
. /scripts/functions

hash='' data='' tree='' options=''
read -r parameters </proc/cmdline
set -f
for word in $parameters; do
  case $word in
  roothash=*) hash=${word#*=} ;;
  systemd.verity_root_data=*) data=${word#*=} ;;
  systemd.verity_root_hash=*) tree=${word#*=} ;;
  systemd.verity_root_options=*) options=${word#*=} ;;
  esac
done
[ -n "$hash" ] || panic "The kernel's command line has no root hash."

wait_for_udev 10
data=$(resolve_device "$data") && tree=$(resolve_device "$tree") || exit 0
set --
IFS=,
for option in $options; do set -- "$@" "--$option"; done
unset IFS
veritysetup open "$@" "$data" root "$tree" "$hash" || panic "The root does not match its hash."
