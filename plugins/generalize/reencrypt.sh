#!/bin/bash
# Gives a new volume key to each LUKS volume that still has the image's. The volumes stay in use.
# The header lists the old key's digest until the work is done, so the next boot resumes it after a power cut.
set -euo pipefail
declare -A devices keys

# The kernel forgets the passphrases within minutes, so all are fetched first. base64 keeps a key file's bytes.
status=0
while read -r name uuid digest; do
  device=/dev/disk/by-uuid/$uuid
  [[ -e /dev/mapper/$name && -e $device ]] || continue
  header=$(cryptsetup luksDump --dump-json-metadata "$device" | tr -d '\\ \n')
  [[ $header == *"$digest"* ]] || continue
  # cryptsetup would drop the keyslots whose passphrases it is not given.
  if [[ $header != *online-reencrypt* && $header == *'"type":"luks2"'*'"type":"luks2"'* ]]; then
    echo "$name has several keyslots, so it keeps the image's key; run cryptsetup reencrypt" >&2
  elif key=$(luks-key "$name" "$device" | base64); then
    devices[$name]=$device keys[$name]=$key
  else
    echo "$name keeps the image's key, since its passphrase is not at hand" >&2
    status=1
  fi
done </etc/reencrypt.list

for name in "${!keys[@]}"; do
  base64 -d <<<"${keys[$name]}" |
    cryptsetup reencrypt --batch-mode --key-file - --active-name "$name" "${devices[$name]}"
done
# resize-rootfs comes next, and needs them too.
for name in "${!keys[@]}"; do
  id=$(base64 -d <<<"${keys[$name]}" | keyctl padd user "cryptsetup:$name" @u) && keyctl timeout "$id" 300
done
exit $status
