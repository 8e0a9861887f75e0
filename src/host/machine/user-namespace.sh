#!/bin/sh
# Usage: user-namespace.sh write|newidmap UID_MAP GID_MAP COMMAND...
#
# Runs COMMAND as root of a new user namespace. Root may write the maps itself. An ordinary user
# has newuidmap and newgidmap do so.
#
# Only a process outside the namespace can write its id maps, and unshare cannot arrange that before
# util-linux 2.38. So a background job waits for this process to enter the namespace, and maps it.

map_ids() {
  if [ "$1" = write ]; then
    # The kernel wants a map in one write, and a shell may write each line alone.
    env printf '%s\n' "$2" >/proc/$$/uid_map && env printf '%s\n' "$3" >/proc/$$/gid_map
  else
    # shellcheck disable=SC2086 # Each map is a list of numbers.
    newuidmap $$ $2 && newgidmap $$ $3
  fi
}

here=$(readlink /proc/$$/ns/user)
{
  while now=$(readlink /proc/$$/ns/user) && [ "$now" = "$here" ]; do sleep .005; done
  [ -z "$now" ] || map_ids "$1" "$2" "$3" || kill $$
} &

shift 3
# The group map is written last, so the command may start once that can be read.
exec unshare --user sh -c 'until read -r _ </proc/self/gid_map; do sleep .005; done; exec "$@"' sh "$@"
