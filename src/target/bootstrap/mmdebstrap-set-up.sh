#!/bin/sh
# mmdebstrap's setup hook. It fetches the lists that the image's own apt will want, and then takes
# from the cache what it has of the packages.
#
#   mmdebstrap-set-up.sh ROOT [LEND_SCRIPT CACHE ARGUMENTS_FOR_APT_GET_INSTALL...]
set -e
export APT_CONFIG="$MMDEBSTRAP_APT_CONFIG"
cd "$1"
apt-get update --error-on=any -o Acquire::Languages=en
[ $# -gt 1 ] || exit 0

lend=$2
cache=$3
shift 3
mkdir -p var/cache/apt/archives
apt-get install "$@" 2>/dev/null | sh "$lend" "$cache" var/cache/apt/archives
