#!/bin/sh
# Notes which kernel's initramfs is to be renewed, for run-kernel-hooks.sh. Other calls go through.
case " $* " in
*" -u "*)
  version=newest
  while [ $# -gt 0 ]; do
    if [ "$1" = -k ]; then version=$2; fi
    shift
  done
  echo "$version" >>/.vmdb2-ts/updates
  exit
  ;;
esac
real=$(
  PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
  command -v update-initramfs
)
exec "$real" "$@"
