#!/bin/bash
# luks-key NAME DEVICE: prints the key that opened a LUKS volume during this boot, or fails.
set -u
name=$1 device=$2
opens() { cryptsetup open --test-passphrase --key-file - "$device" 2>/dev/null; }

while read -r target _ file _; do
  if [ "$target" = "$name" ] && [ -f "$file" ] && opens <"$file"; then exec cat "$file"; fi
done </etc/crypttab

# The first is the initramfs's. The second is systemd's, which has all passphrases with NULs between them.
for description in "cryptsetup:$name" cryptsetup; do
  id=$(keyctl search @u user "$description" 2>/dev/null) || continue
  while IFS= read -r -d '' passphrase || [ "$passphrase" ]; do
    if printf %s "$passphrase" | opens; then
      printf %s "$passphrase"
      exit
    fi
  done < <(keyctl pipe "$id")
done
exit 1
