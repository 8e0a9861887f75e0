#!/bin/sh
# A shim for mount and umount where a container masks part of /proc. The kernel then lets /proc
# be bound only with its masks, so a script's `mount -t proc` becomes that, and its umount is lazy.

for last; do :; done
case "${0##*/} $* " in
"mount "*"-t proc "* | "mount "*"-tproc "* | "mount "*"--types"[\ =]"proc "* | "mount "*"bind /proc $last ")
  # The mount point is the last word, unless options follow it.
  target='' skip=
  for word; do
    [ -z "$skip" ] || { skip= && continue; }
    case $word in -[to] | --types | --options) skip=1 ;; -*) ;; *) target=$word ;; esac
  done
  set -- --rbind "${0%/*/*}/proc" "$target"
  ;;
"umount "*)
  [ "$(stat -f -c %T "$last" 2>/dev/null)" != proc ] || case "$*" in
    # The masks cannot be unmounted one by one.
    -R\ * | --recursive\ *) set -- -l "$last" ;;
    *) set -- -l "$@" ;;
  esac
  ;;
esac
command -p "${0##*/}" "$@"
