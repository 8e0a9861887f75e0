#!/bin/sh -e
# Tries one thing in a mount namespace of its own, so that nothing is left behind.
# "ready" tells the caller that the status is the trial's, and not that of a failed set-up.

# Any directory would do. This one always exists, and no tool needs it.
root=/proc/fs
mount -n -t tmpfs probe "$root"

case $1 in
run)
  cat >"$root/probe"
  chmod +x "$root/probe"
  echo ready
  exec chroot "$root" /probe
  ;;
register)
  echo ready
  exec mount -n -t binfmt_misc binfmt_misc "$root"
  ;;
esac
