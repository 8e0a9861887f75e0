# shellcheck shell=sh
field() { getent "$1" "$2" | cut -d: -f"$3"; }

# has_account USER UID HOME SHELL GROUP...: an empty word matches all.
has_account() {
  found=$(id "$1" 2>&1) || fail "$found"
  entry=$(field passwd "$1" 3,6,7)
  # shellcheck disable=SC2254
  case $entry in ${2:-*}:${3:-*}:${4:-*}) ;; *) fail "the number, home and shell are $entry" ;; esac
  groups=" $(id --name --groups "$1") "
  shift 4
  for group; do
    case $groups in *" $group "*) ;; *) fail "$found" ;; esac
  done
}

# PAM lets a login start, and it starts at home.
has_session() {
  home=$(field passwd "$1" 6) shell=$(field passwd "$1" 7)
  case $shell in */nologin | */false) fail "the shell is $shell" ;; esac
  [ -x "${shell:-/bin/sh}" ] || fail "there is no shell $shell"
  found=$(su --login "$1" --shell /bin/sh --command 'pwd -P' 2>&1) || fail "$found"
  [ "$(echo "$found" | tail -n 1)" = "$(realpath -m "$home")" ] ||
    fail "a login does not reach $home, on the mount at $(findmnt --noheadings --output TARGET --target "${home%/*}/" | tail -n 1): $found"
  # PAM lets root become a user whose account has expired.
  expiry=$(field shadow "$1" 8)
  [ "${expiry:-999999}" -gt $(($(date +%s) / 86400)) ] || fail "the account has expired"
}

takes_no_password() {
  [ -x /bin/login ] || fail "there is no /bin/login"
  found=$(setpriv --reuid 65533 --regid 65534 --clear-groups su "$1" --shell /bin/sh --command true 2>&1) || fail "$found"
  has_session "$1"
}

# The test does not know the password itself.
has_hash() {
  [ "$(field shadow "$1" 2)" = "$2" ] || fail "the system has another password for the user"
  case $2 in \$*) has_session "$1" ;; esac
}

# takes_key USER LINE CHOSEN-SHELL: a server says whether it would take a key before it asks for a signature.
takes_key() {
  case $2 in *from=* | *cert-authority*) unchecked "the key is only for other hosts, or for certificates" ;; esac
  [ -x /usr/sbin/sshd ] || [ -x /usr/sbin/dropbear ] || [ -x /usr/sbin/tinysshd ] || fail "there is no SSH server"
  command -v ssh >/dev/null || unchecked "the system has no ssh to try it with"
  [ -n "$3" ] || has_session "$1"
  key=$(mktemp /run/vmdb2-ts/key.XXXXXX)
  printf '%s\n' "$2" | grep -Eo '(ssh|ecdsa|sk)-[^ ]+ AAAA[^ ]+' >"$key"
  port=$(cat /etc/ssh/sshd_config.d/*.conf /etc/ssh/sshd_config 2>/dev/null | sed -n 's/^ *Port  *//Ip' | head -n 1)
  # sshd shuts out an address after a few logins that were not completed.
  found=$(ssh -v -F /dev/null -i "$key" -p "${port:-22}" -b "127.1.$(($$ / 250 % 250)).$(($$ % 250 + 1))" \
    -o BatchMode=yes -o IdentitiesOnly=yes -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null \
    -o KexAlgorithms=^curve25519-sha256 -l "$1" 127.0.0.1 true 2>&1 | tr -d '\r') || true
  case $found in *"Server accepts key"*) ;; *) fail "$(echo "$found" | grep -v '^debug' | tail -n 1)" ;; esac
}

may_sudo() {
  case $(field shadow "$1" 2) in
  \$*) found=$(sudo --list --other-user "$1" /bin/sh 2>&1) ;;
  *) found=$(setpriv --reuid "$1" --regid "$(id -g "$1")" --init-groups sudo --non-interactive true 2>&1) ;;
  esac || fail "${found:-sudo does not let the user run a shell}"
}
