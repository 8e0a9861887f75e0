#!/bin/sh
# A bundle's hook. It puts the bundle's UKI on the ESP, while the slot is still marked bad.
# It runs on the old release, so it may rely only on what every release has.
set -eu
# shellcheck source=/dev/null
. /usr/lib/ab/settings
uki=$RAUC_BUNDLE_MOUNT_POINT/uki.efi

# If the firmware refused the UKI, systemd-boot would give up, and the device would not restart.
is_trusted() {
  set -- /etc/rauc/uki.d/*.pem
  [ -e "$1" ] || return 0
  for certificate; do ! sbverify --cert "$certificate" "$uki" || return 0; done
  return 1
}
if ! is_trusted; then
  echo "the bundle's UKI is not signed by a certificate in /etc/rauc/uki.d" >&2
  exit 1
fi
cp "$uki" "$BOOT/EFI/ab/$RAUC_SLOT_BOOTNAME.efi"
sync --file-system "$BOOT"
