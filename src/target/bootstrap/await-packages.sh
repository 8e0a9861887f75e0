#!/bin/sh
# mmdebstrap's essential hook. The builder fetches the rest of the base system while the essential
# packages are installed, and makes the file $2 when it has done what it can.
echo "vmdb2-ts: waiting for the other packages"
until [ -e "$2" ]; do sleep .05; done
