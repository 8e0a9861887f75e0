#!/bin/sh
# Usage: suite-defaults.sh SUITE ARCHITECTURE
#
# Prints the keyring that debootstrap would use for a suite, and then its mirror. A suite's script
# works these out, so it is run as debootstrap runs it.
# shellcheck disable=SC1090,SC1091,SC2034,SC2317
SUITE=$1 ARCH=$2 DEBOOTSTRAP_DIR=${DEBOOTSTRAP_DIR:-/usr/share/debootstrap}
script=$DEBOOTSTRAP_DIR/scripts/$SUITE
case $SUITE in */*) exit 0 ;; esac
[ -f "$script" ] || exit 0

. "$DEBOOTSTRAP_DIR/functions"
keyring() { found=$1; }
found='' DEF_MIRROR=$(sed -n 's/^DEF_MIRROR="\(http[^"$]*\)"$/\1/p' "$(command -v debootstrap)")
. "$script" >/dev/null
printf '%s\n' "$found" "$DEF_MIRROR"
