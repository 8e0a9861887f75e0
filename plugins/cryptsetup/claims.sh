# shellcheck shell=sh
# opens NAME KEY-IN-BASE64 IS-NEEDED
opens() {
  is_open=false
  for path in /sys/class/block/dm-*/dm; do
    case $(cat "$path/name" "$path/uuid" 2>/dev/null | xargs) in "$1 CRYPT-LUKS"*) is_open=true ;; esac
  done
  $is_open || [ -z "$3" ] || fail "there is no open LUKS volume $1"
  # The boot has tried the key already, and deriving it again is slow.
  case " $UNLOCKED " in *" $1 "*) ! $is_open || return 0 ;; esac
  command -v cryptsetup >/dev/null || unchecked "the boot did not ask for the key, and the system has no cryptsetup"
  for device in $(blkid --match-token TYPE=crypto_LUKS --output device); do
    echo "$2" | base64 -d | cryptsetup open --test-passphrase --key-file - "$device" 2>/dev/null && return
  done
  fail "no volume opens with it"
}
