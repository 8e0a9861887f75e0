#!/bin/sh
# mmdebstrap's extract hook. Before Debian 13 it is the bootstrap tool that merges /usr, in $1.
set -e
cd "$1"
for name in bin sbin lib lib32 lib64 libo32 libx32; do
  if [ ! -d "$name" ] || [ -L "$name" ]; then continue; fi
  mkdir -p "usr/$name"
  cp -al "$name/." "usr/$name"
  rm -r --one-file-system "$name"
  ln -s "usr/$name" "$name"
done
