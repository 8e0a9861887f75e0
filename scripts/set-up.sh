# shellcheck shell=sh disable=SC2154,SC2030,SC2031
# Sourced by the checkout's scripts, with $checkout set. `set_up` sets $node, installs the npm
# packages and compiles, each only if it is out of date.

# What a host without Node 20.5 gets from npm's registry. A distribution's npm works only with its own Node.
OWN_NODE=22.24.0 OWN_NPM=10.9.4

# sudo's PATH often lacks a Node that a version manager installed for the user.
find_node() {
  node=${VMDB2_TS_NODE:-$(command -v node || true)}
  # The one that compiled the checkout needs no second look.
  if [ -x "$node" ] && { read -r last <"$checkout/dist/.built"; } 2>/dev/null && [ "$last" = "$node" ]; then
    return
  fi
  home=$(getent passwd "${SUDO_USER:-$(id -u)}" | cut -d: -f6)
  for node in "$node" "$checkout/.node/node_modules/.bin/node" /usr/local/bin/node \
    "$home"/.nvm/versions/node/*/bin/node "$home"/.volta/tools/image/node/*/bin/node \
    "$home"/.local/share/fnm/node-versions/*/installation/bin/node \
    "$home"/.local/share/mise/installs/node/*/bin/node "$home"/.asdf/installs/nodejs/*/bin/node; do
    if is_new_enough "$node"; then return; fi
  done
  node=$checkout/.node/node_modules/.bin/node
  if command -v npm >/dev/null && fetch_node && is_new_enough "$node"; then return; fi
  sudo=
  [ "$(id -u)" = 0 ] && [ -z "${SUDO_USER:-}" ] || sudo='sudo '
  echo "error: vmdb2-ts needs Node 20.5 or later" >&2
  if command -v npm >/dev/null; then
    echo "hint: npm could not fetch one; unpack an archive of Node 22 from nodejs.org" >&2
  else
    echo "hint: with any npm it fetches one by itself, so run: ${sudo}apt-get install --no-install-recommends npm" >&2
  fi
  echo "hint: to use one that you have, name it: ${sudo}VMDB2_TS_NODE=/path/to/bin/node $0 ..." >&2
  exit 1
}

is_new_enough() {
  [ -x "$1" ] || return
  case $("$1" --version 2>/dev/null) in v20.[0-4].*) false ;; v[2-9][0-9].*) ;; *) false ;; esac
}

# npm's package "node" only runs a script that installs the one of these that suits the host.
fetch_node() (
  flock 9
  is_new_enough "$node" && exit
  machine=$(uname -m | sed 's/x86_64/x64/; s/aarch64/arm64/')
  echo "vmdb2-ts: this host has no Node 20.5 or later; fetching Node $OWN_NODE into $checkout/.node"
  as_owner npm install --prefix "$checkout/.node" --no-save --ignore-scripts --no-audit --no-fund \
    --loglevel=error "node-linux-$machine@$OWN_NODE" "npm@$OWN_NPM"
) 9<"$checkout/package.json" </dev/null >&2

# Under sudo, nothing in the checkout may come to belong to root.
as_owner() {
  owner=$(stat -c %u "$checkout")
  if [ "$(id -u)" = 0 ] && [ "$owner" != 0 ]; then
    home=$(getent passwd "$owner" | cut -d: -f6)
    [ -d "$home" ] || export npm_config_cache="$checkout/node_modules/.cache/npm"
    HOME=$home setpriv --reuid="$owner" --regid="$(stat -c %g "$checkout")" --clear-groups "$@"
  else
    "$@"
  fi
}

packages_current() {
  cmp -s "$checkout/package-lock.json" "$checkout/node_modules/.installed-lock.json"
}

build_current() {
  [ -e "$checkout/dist/.built" ] && [ -z "$(find "$checkout/src" "$checkout/plugins" \
    "$checkout/package-lock.json" "$checkout/scripts/compile" -newer "$checkout/dist/.built" ! -name '*.md' -print -quit)" ]
}

set_up() {
  find_node
  if packages_current && build_current; then return; fi
  (
    cd "$checkout" || exit
    PATH=$(dirname "$node"):${PATH:-/usr/bin:/bin}
    export PATH
    # Two builds may start at once.
    flock 9
    if ! packages_current; then
      if ! command -v npm >/dev/null; then
        echo "error: setting up a checkout needs npm (package npm)"
        exit 1
      fi
      echo "vmdb2-ts: installing npm packages"
      as_owner npm ci --prefer-offline --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error
      as_owner cp package-lock.json node_modules/.installed-lock.json
    fi
    if ! build_current; then
      echo "vmdb2-ts: compiling"
      as_owner npm run --silent build
      echo "$node" | as_owner tee dist/.built >/dev/null
    fi
  ) 9<"$checkout/package.json" </dev/null >&2
}
