# shellcheck shell=sh
# shellcheck disable=SC2154
# sees_slots COMPATIBLE
sees_slots() {
  status=$(rauc status --output-format shell 2>&1) || fail "$status"
  eval "$(echo "$status" | grep ^RAUC_)"
  [ "$RAUC_SYSTEM_COMPATIBLE" = "$1" ] || fail "RAUC takes bundles for $RAUC_SYSTEM_COMPATIBLE"
  seen=
  for number in $RAUC_SLOTS; do
    eval "device=\$RAUC_SLOT_DEVICE_$number name=\$RAUC_SLOT_BOOTNAME_$number state=\$RAUC_SLOT_STATE_$number good=\$RAUC_SLOT_BOOT_STATUS_$number"
    [ -b "$device" ] || fail "there is no device $device"
    [ "$state" != booted ] || [ "$good" = good ] || fail "the booted slot is $good"
    [ -z "$name" ] || seen="$seen $state"
  done
  case $seen in " booted inactive" | " inactive booted") ;; *) fail "the slots are:$seen" ;; esac
}
