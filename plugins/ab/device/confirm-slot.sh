#!/bin/sh
# Marks a slot that is on trial as good, once the system is up and its checks pass.
set -eu
# A failed unit counts only if boot-complete.target requires it, or the check looks at it.
systemctl is-system-running --wait || [ "$(systemctl is-system-running)" = degraded ]
systemctl start boot-complete.target
[ ! -e /usr/lib/ab/check ] || /usr/lib/ab/check
rauc status mark-good
kill "$(cat /run/ab/clock)"
rm /run/ab/clock
