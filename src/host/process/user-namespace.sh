#!/bin/sh
# Usage: user-namespace.sh COUNT FIRST_UID FIRST_GID COMMAND...
#
# Runs COMMAND as root of a new user namespace. The caller becomes id 0, and ids 1 to COUNT are the
# caller's subordinate ids from FIRST_UID and FIRST_GID on. Root passes "same" for both, and every
# id then stands for itself.
#
# Only a process outside the namespace can write its id maps, and unshare cannot arrange that before
# util-linux 2.38. So a background job waits for this process to enter the namespace, and maps it.

map_ids() {
  if [ "$2" = same ]; then
    echo 0 0 $(($1 + 1)) >/proc/$$/uid_map && echo 0 0 $(($1 + 1)) >/proc/$$/gid_map
  else
    newuidmap $$ 0 "$(id -u)" 1 1 "$2" "$1" && newgidmap $$ 0 "$(id -g)" 1 1 "$3" "$1"
  fi
}

here=$(readlink /proc/$$/ns/user)
{
  while [ "$(readlink /proc/$$/ns/user)" = "$here" ]; do sleep .005; done
  map_ids "$1" "$2" "$3" || kill $$
} &

shift 3
# The group map is written last, so the command may start once that can be read.
exec unshare --user sh -c 'until read -r _ </proc/self/gid_map; do sleep .005; done; exec "$@"' sh "$@"
