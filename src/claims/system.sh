# shellcheck shell=sh
apt_reads_sources() {
  command -v apt-get >/dev/null || unchecked "the system has no apt"
  # This reads no list of packages, which would take many seconds in an emulator.
  apt-get update --print-uris >/dev/null
}

# in_sight POINT PATH: what the volume at POINT holds at PATH can be seen there.
in_sight() {
  [ -n "$(findmnt --noheadings --mountpoint "$1")" ] || unchecked "its volume is not mounted"
  bare=$(mktemp -d /run/vmdb2-ts/bare.XXXXXX)
  mount --bind --make-private "$1" "$bare"
  trap 'umount "$bare"' EXIT
  own=$bare/${2#"$1"}
  [ -e "$own" ] || [ -L "$own" ] || unchecked "it is no longer on its volume"
  place=$2
  until [ -e "$place" ]; do place=$(dirname "$place"); done
  cover=$(mount_of "$place" FSTYPE,TARGET)
  # An overlay shows what lies beneath it.
  case $cover in *" $1" | overlay\ *) return ;; esac
  hidden=$(find "$own" ! -type d -printf '%P\n' | while IFS= read -r name; do
    [ -e "$2${name:+/$name}" ] || [ -L "$2${name:+/$name}" ] || { echo "$2${name:+/$name}"; break; }
  done)
  [ -z "$hidden" ] || fail "$hidden is hidden by the mount at ${cover#* }"
  [ ! -f "$own" ] || cmp -s "$own" "$2" || fail "the mount at ${cover#* } shows another file there"
}
