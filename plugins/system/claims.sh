# shellcheck shell=sh
# cloud-init gives the kernel only the first part of a name, as is usual on Debian.
has_hostname() {
  [ "$(uname -n)" = "$1" ] || [ "$(uname -n) $(hostname --fqdn)" = "${1%%.*} $1" ] || fail "the host name is $(uname -n)"
}

# It compares the offsets in the winter and the summer of three years.
has_timezone() {
  offsets() { printf '@%s\n' 0 15552000 1104537600 1120089600 1767225600 1782864000 | date -f - +%z%Z | tr '\n' ' '; }
  [ -e "/usr/share/zoneinfo/$1" ] || fail "the system has no such zone"
  [ "$(offsets)" = "$(TZ=$1 offsets)" ] || fail "the clock shows $(date '+%Z, at %z')"
}

has_locale() {
  complaint=$(LC_ALL='' LANG=$1 locale charmap 2>&1 >/dev/null)
  [ -z "$complaint" ] || fail "programs cannot load it: $complaint"
  for_services=$(systemctl show-environment | sed -n 's/^LANG=//p')
  [ "$for_services" = "$1" ] || fail "services get LANG=$for_services"
  # shellcheck disable=SC2016
  at_login=$(su --login nobody --shell /bin/sh --command 'echo "$LANG"' 2>/dev/null | tail -n 1)
  [ "$at_login" = "$1" ] || fail "a login gets LANG=$at_login"
}
