#!/bin/sh
# Usage: lend.sh LINKS PLACE COMMAND...
#
# Runs a bootstrap tool with LINKS mounted at PLACE. The caller gives it a mount namespace of its own.
links=$1
place=$2
shift 2
mkdir -p "$place" && mount --bind --no-canonicalize "$links" "$place" || exit
"$@"
status=$?
umount --lazy --no-canonicalize "$place" && rmdir "$place" || exit
exit $status
