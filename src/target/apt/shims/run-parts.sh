#!/bin/sh
# Notes the call that would run a new kernel's hooks, for run-kernel-hooks.sh. Other calls go through.
case "$*" in
*--arg=*/kernel/postinst.d*)
  name=$(printf %s "$*" | sed 's/[^a-zA-Z0-9.+~-]/_/g' | cut -c-200)
  printf '%s\n' "$@" >"/.vmdb2-ts/kernel-$name"
  exit
  ;;
esac
real=$(
  PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
  command -v run-parts
)
exec "$real" "$@"
