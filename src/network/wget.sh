#!/bin/sh
# A shim for wget while debootstrap runs, so that apt's own client does the fetching.
# debootstrap calls it as: wget [OPTIONS] -O FILE URL
while [ $# -gt 0 ] && [ "$1" != -O ]; do shift; done
if [ $# != 3 ]; then
  echo "this shim for wget takes only: -O FILE URL" >&2
  exit 2
fi
# apt would take a file that is already there for a part of the download.
rm -f "$2"
APT_CONFIG=$VMDB2_TS_APT_CONFIG exec /usr/lib/apt/apt-helper -q=2 -o Acquire::Retries=2 download-file "$3" "$2"
