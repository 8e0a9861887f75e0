# shellcheck shell=sh
value() { systemctl show --value --property "$2" -- "$1"; }
has_settled() { [ "$(value "$1" ActiveState)" != activating ]; }

is_enabled() {
  state=$(systemctl is-enabled -- "$1" 2>&1) || fail "it is $state"
  case $1 in *@.*) return ;; esac
  within 20 has_settled "$1" || fail "it is still starting, or starts again and again"
  case $(value "$1" ActiveState) in active | reloading) return ;; failed) fail "it has failed" ;; esac
  # It has run, and ended well.
  [ "$(value "$1" InactiveExitTimestampMonotonic)" = 0 ] || return 0
  [ "$(value "$1" ConditionTimestampMonotonic)" = 0 ] || unchecked "its conditions do not hold on this machine"
  for other in $(value "$1" WantedBy) $(value "$1" RequiredBy); do
    ! systemctl is-active --quiet -- "$other" || fail "it has not started, though $other has"
  done
  unchecked "nothing that starts it has run"
}

is_disabled() {
  state=$(systemctl is-enabled -- "$1" 2>&1) || true
  [ "$state" != enabled ] || fail "it is enabled"
}

is_masked() {
  state=$(systemctl is-enabled -- "$1" 2>&1) || true
  [ "$state" = masked ] || fail "it is $state"
}

is_unmasked() {
  [ "$(systemctl is-enabled -- "$1" 2>&1)" != masked ] || fail "it is masked"
}

is_reached() {
  [ "$(value default.target Id)" = "$(value "$1" Id)" ] || fail "it boots into $(value default.target Id)"
  systemctl is-active --quiet -- "$1" || fail "$1 is not reached"
}
