#!/bin/sh
# update-grub runs this in place of the scripts that name the root. It prints the script that
# chooses a slot, and renews the slot's own file, which names its kernel.
set -eu
# shellcheck source=/dev/null
. /usr/lib/ab/settings
version=$(newest_kernel)
cat >/boot/ab.cfg.new <<END
linux /boot/vmlinuz-$version ro ${GRUB_CMDLINE_LINUX:-} ${GRUB_CMDLINE_LINUX_DEFAULT:-} \$ab_args $TRIAL_PARAMETERS
initrd /boot/initrd.img-$version
END
sync /boot/ab.cfg.new
mv /boot/ab.cfg.new /boot/ab.cfg

if [ "${GRUB_TERMINAL_OUTPUT:-}" = serial ]; then
  printf '%s\nterminal_output serial\n' "${GRUB_SERIAL_COMMAND:-serial}"
fi
cat /usr/lib/ab/choose.cfg
