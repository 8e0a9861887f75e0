# shellcheck shell=sh
# shellcheck disable=SC2016
# Prints the installed packages, with and without their architecture, and the names that they provide.
present() {
  dpkg-query --show --showformat '${db:Status-Status} ${Package} ${Package}:${Architecture} ${Provides}\n' |
    sed -n 's/^installed //p' | tr -s ' ,' '\n'
}

# installed CAUSES NAME...: a package may be gone if apt removed it when it was asked about one of CAUSES.
installed() {
  causes=$1 missing=
  shift
  for name in $(printf '%s\n' "$@" | grep -vxF "$(present)"); do
    CAUSES=$causes NAME=${name%:*} perl -00 -ne '
      my %asked = map { s,[=/].*,,r => 1 } split " ", (/^Commandline: (.*)/m)[0];
      $gone ||= /^(Remove|Purge):.* \Q$ENV{NAME}\E:/m && grep { $asked{$_} } split " ", $ENV{CAUSES};
      END { exit !$gone }' /var/log/apt/history.log 2>/dev/null || missing="$missing $name"
  done
  [ -z "$missing" ] || fail "not installed:$missing"
}

removed() {
  still=$(dpkg-query --show --showformat '${db:Status-Status} ${Package}\n' "$@" 2>/dev/null | sed -n 's/^installed / /p' | tr -d '\n')
  [ -z "$still" ] || fail "installed:$still"
}

held() {
  for name; do
    apt-mark showhold "$name" | grep -q . || fail "$name is not held"
  done
}
