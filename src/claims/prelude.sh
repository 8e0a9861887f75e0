# shellcheck shell=sh
# What every probe can call.
set -e
PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
export LC_ALL=C SYSTEMD_PAGER='' SYSTEMD_COLORS=0
fail() { printf '%s\n' "$*"; exit 1; }
unchecked() { printf '%s\n' "$*"; exit 77; }
within() {
  tries=$1
  shift
  until "$@"; do
    [ $((tries -= 1)) -gt 0 ] || return 1
    sleep 1
  done
}
# Prints these columns of findmnt for the mount that a path leads to, and not for one that is hidden there.
mount_of() {
  findmnt --noheadings --raw --nofsroot --output "ID,$2" |
    sed -n "s/^$(sed -n 's/^mnt_id:\t//p' /proc/self/fdinfo/3 3<"$1") //p"
}
