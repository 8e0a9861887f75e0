#!/bin/sh
# Prints the crypttab that the initramfs $1 holds, if any. It is unpacked in memory.
set -e
directory=$(mktemp -d -p /dev/shm)
trap 'rm -r "$directory"' EXIT
unmkinitramfs "$1" "$directory"
find "$directory" -path '*/cryptroot/crypttab' -exec cat {} +
