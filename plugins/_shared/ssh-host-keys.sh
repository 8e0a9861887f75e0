#!/bin/sh
# Makes this machine's SSH host keys, unless it has some.
set -eu
for key in /etc/ssh/ssh_host_*_key; do
  [ ! -s "$key" ] || exit 0
done
# On a read-only system, the keys' names are links into /var/lib/ssh.
[ -L /etc/ssh/ssh_host_ed25519_key ] || exec ssh-keygen -A
if ! mkdir -p /var/lib/ssh/etc/ssh 2>/dev/null; then
  echo "/var/lib/ssh is read-only, so these host keys will last only until the next boot" >&2
  mount -t tmpfs -o mode=755 tmpfs /var/lib/ssh
  mkdir -p /var/lib/ssh/etc/ssh
fi
ssh-keygen -A -f /var/lib/ssh
