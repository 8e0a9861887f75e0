#!/bin/sh
# A shim for udevadm, which a minimal image lacks. It answers the one question that GRUB asks:
# where a partition is in /sys.
[ "$1 $2 $3 $4" = "info --query path --name" ] && echo "/class/block/${5##*/}"
