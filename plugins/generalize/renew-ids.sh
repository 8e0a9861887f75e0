#!/bin/sh
# Makes the ids and keys that were cleared from the image, once, at this machine's first boot.
set -eu
pending=/var/lib/renew-ids
[ -e $pending ] && [ -w /etc ] || exit 0
read -r uuid </proc/sys/kernel/random/uuid

while read -r path; do
  case $path in
  */hostnqn) echo "nqn.2014-08.org.nvmexpress:uuid:$uuid" >"$path" ;;
  */hostid) echo "$uuid" >"$path" ;;
  */popularity-contest.conf)
    id=$(tr -d - </proc/sys/kernel/random/uuid)
    sed -i "s/^MY_HOSTID=\"\"/MY_HOSTID=\"$id\"/" "$path"
    ;;
  */ssl-cert-snakeoil.key)
    if command -v make-ssl-cert >/dev/null; then
      DEBIAN_FRONTEND=noninteractive make-ssl-cert generate-default-snakeoil </dev/null
    fi
    ;;
  esac
done <"$pending"
rm "$pending"
