# shellcheck shell=sh
# The change is a time that no other file has: on a new file in a directory, or else on the file itself.
marked() { if [ -d "$1" ]; then echo "$1/.boot-test"; else echo "$1"; fi; }

# change PATH STORE: without a STORE, the change may land on any volume.
change() {
  [ -e "$1" ] || fail "there is no $1, on the mount at $(findmnt --noheadings --output TARGET --target "${1%/*}/" | tail -n 1)"
  mark=$((86400000 + $(printf %s "$1" | cksum | cut -d' ' -f1) % 1000000 * 2))
  found=$(touch --date "@$mark" "$(marked "$1")" 2>&1) || fail "$found"
  [ -z "$2" ] || find "$2" -xdev -type f -newermt "@$((mark - 1))" ! -newermt "@$mark" | grep -q . ||
    fail "a change lands on the $(mount_of "$1" FSTYPE) at $(mount_of "$1" TARGET), and not in $2"
  echo $mark
}

is_kept() {
  [ "$(stat --dereference --format %Y "$(marked "$1")" 2>/dev/null)" = "$FIRST" ] || fail "the change is gone"
}
