# shellcheck shell=sh
# ends_well SEEDED: "cloud-init status" reads the same result, and takes many seconds to start.
ends_well() {
  result=/run/cloud-init/result.json
  command -v cloud-init >/dev/null || fail "cloud-init is not installed"
  [ -n "$1" ] || [ -e $result ] || unchecked "qemu is no cloud, so cloud-init does not run"
  within 10 test -e $result || fail "it has not run to its end"
  found=$(tr -s ' \n' ' ' <$result)
  case $found in *'"errors": []'*) ;; *) fail "$found" ;; esac
  case $found in *DataSourceNone*) fail "it did not find its seed" ;; esac
}
