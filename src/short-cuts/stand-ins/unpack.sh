#!/bin/bash
# Unpacks each package DIRECTORY/NAME.deb into DIRECTORY/NAME, without its documentation.
set -euo pipefail
for deb; do
  mkdir "${deb%.deb}"
  dpkg-deb --fsys-tarfile "$deb" |
    tar -x --no-same-owner --no-same-permissions -C "${deb%.deb}" \
      --exclude=./usr/share/{doc,info,locale,man} --exclude=gconv
  rm "$deb"
done
