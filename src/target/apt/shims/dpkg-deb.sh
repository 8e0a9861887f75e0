#!/bin/sh
# Hands dpkg a package's files if they were decompressed in advance. Other calls go through.
if [ "$1" = --fsys-tarfile ] && [ $# = 2 ]; then
  for tar in /.vmdb2-ts-scratch/decompressed/*.deb.tar; do
    name=${tar##*/}
    # shellcheck disable=SC3013 # Every sh in Debian has -ef.
    if [ "$2" -ef "/var/cache/apt/archives/${name%.tar}" ]; then exec cat "$tar"; fi
  done
fi
exec /usr/bin/dpkg-deb "$@"
