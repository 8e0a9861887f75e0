# shellcheck shell=sh
in_memory() {
  found=$(mount_of "$1" FSTYPE,TARGET)
  [ "$found" = "tmpfs $(realpath "$1")" ] || fail "$1 is on the ${found% *} at ${found#* }"
}

shows() {
  [ "$(stat --dereference --format %d:%i "$1")" = "$(stat --dereference --format %d:%i "$2")" ] ||
    fail "$1 is on the mount at $(mount_of "$1" TARGET), and is not $2"
}

# swaps PATTERN COUNT
swaps() {
  [ "$(grep -c "$1" /proc/swaps)" -ge "$2" ] || fail "in use: $(sed '1d; s/ .*//' /proc/swaps | grep . || echo no swap)"
}
