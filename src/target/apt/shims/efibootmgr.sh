#!/bin/sh
# The firmware is not the image's, so no boot entry is added. Debian 13's systemd-boot would fail
# if it were told so.
exit 0
