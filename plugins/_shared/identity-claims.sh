# shellcheck shell=sh
# Prints the machine's id, and a digest of each host key of its SSH server.
identity() {
  id=$(journalctl --boot --quiet --lines 1 --output cat --output-fields _MACHINE_ID)
  echo "machine-id ${id:?systemd has no machine-id}"
  for key in /etc/ssh/ssh_host_*_key; do
    [ ! -e "$key" ] || echo "host key $(ssh-keygen -yf "$key" | cut -d' ' -f2 | sha256sum | cut -c-16) of $key"
  done
  for key in /etc/dropbear/*_host_key; do
    [ ! -e "$key" ] || echo "host key $(sha256sum <"$key" | cut -c-16) of $key"
  done
}

is_the_same() {
  new=$(identity | grep -vxF "$FIRST") || return 0
  fail "new after a reboot: $new"
}

shares_nothing() {
  shared=$(identity | grep -xF "$FIRST") || return 0
  fail "both have the $shared"
}

# identity_is_on VOLUME-POINT: a writable root keeps an id too, but not through an update.
identity_is_on() {
  grep -qsxF "$(cat /etc/machine-id)" "$1/persist/machine-id" || fail "the machine-id is not on the volume at $1"
  identity
}
