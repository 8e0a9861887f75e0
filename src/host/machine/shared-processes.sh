#!/bin/sh
# Usage: shared-processes.sh COMMAND...
#
# Does the work of process 1 where a build can have no PID namespace: when COMMAND ends, so does
# all that it started. Those processes are known by the new IPC namespace that they inherit.

# Programs compare their root with that of process 1 to learn whether they are in a chroot, and they
# may not look at the container's.
mount --bind /proc/$$ /proc/1 || exit

"$@"
status=$?

while :; do
  found=
  for process in /proc/[0-9]*; do
    pid=${process#/proc/}
    case $pid in 1 | "$$") continue ;; esac
    # shellcheck disable=SC3013 # Every sh has -ef.
    if [ "$process/ns/ipc" -ef /proc/$$/ns/ipc ] && kill -KILL "$pid" 2>/dev/null; then found=1; fi
  done
  [ -n "$found" ] || exit $status
  sleep .02
done
