#!/bin/sh
# Does what the shims put off. It runs the hooks of each new kernel, and then renews the initramfs
# of each other kernel for which that was asked.
set -e
notes=/.vmdb2-ts
export DEB_MAINT_PARAMS=configure

finished=
for call in "$notes"/kernel-*; do
  [ -e "$call" ] || continue
  version=$(sed -n '/^--arg=/{s///p;q}' "$call")
  [ -d "/lib/modules/$version" ] || continue
  xargs -d '\n' run-parts <"$call"
  finished="$finished $version"
done

[ -e "$notes/updates" ] || exit 0
command -v update-initramfs >/dev/null || exit 0

installed=$(for file in /boot/initrd.img-*; do
  version=${file#*initrd.img-}
  [ ! -d "/lib/modules/$version" ] || echo "$version"
done | linux-version sort --reverse)

requests=$(sort -u "$notes/updates")
for request in $requests; do
  case $request in
  all) versions=$installed ;;
  newest) versions=$(echo "$installed" | head -n 1) ;;
  *) versions=$request ;;
  esac
  for version in $versions; do
    case "$finished " in *" $version "*) continue ;; esac
    update-initramfs -u -k "$version"
    finished="$finished $version"
  done
done
