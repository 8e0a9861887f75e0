# shellcheck shell=sh
# shellcheck disable=SC2016,SC2254

# find_ports PATTERN EARLIER-PATTERNS: sets $ports to the wired ports that are this step's.
find_ports() {
  all=$(for path in /sys/class/net/*/device; do basename "${path%/device}"; done) ports=
  set -f
  for port in $all; do
    for other in $2; do case $port in $other) continue 2 ;; esac; done
    case $port in $1) ports="$ports $port" ;; esac
  done
  set +f
  [ -z "$ports" ] || return 0
  found="no port is called $1; there is $(echo "$all" | xargs)"
  # Other hardware has other names, but never of another style than the command line chooses.
  if grep -qw net.ifnames=0 /proc/cmdline; then
    case $1 in en*) fail "$found, since the kernel has net.ifnames=0" ;; esac
  elif [ "$FIRMWARE" = bios ] || [ "$FIRMWARE" = uefi ]; then
    case $1 in eth*) fail "$found, since the kernel lacks net.ifnames=0" ;; esac
  fi
  unchecked "qemu has no port called $1"
}

# Prints a port's addresses, and "via GATEWAY" for its routes. A minimal system has no ip, so this asks the kernel.
state_of() {
  perl -MSocket=inet_ntop -e '
    for my $request (22, 26) {
      socket my $kernel, 16, 3, 0 or die;
      send $kernel, pack("LSSLLx12", 28, $request, 0x301, 0, 0), 0;
      DUMP: while (sysread $kernel, my $bytes, 65536) {
        while (my ($length, $type) = unpack "LS", $bytes) {
          last DUMP if $type < 16;
          my $body = substr substr($bytes, 0, $length, ""), 16;
          my ($family, $prefix, $index) = unpack "CCxxL", $body;
          my ($at, %has) = $type == 20 ? 8 : 12;
          while ($at < length $body) {
            my ($size, $kind) = unpack "x$at SS", $body;
            $has{$kind} = substr $body, $at + 4, $size - 4;
            $at += ($size + 3) & ~3;
          }
          if ($type == 20) { print inet_ntop($family, $has{1}), "/$prefix\n" if $index == $ARGV[0] }
          elsif ($has{5} && unpack("L", $has{4}) == $ARGV[0]) { print "via ", inet_ntop($family, $has{5}), "\n" }
        }
      }
    }' "$(cat "/sys/class/net/$1/ifindex")"
}

canonical() {
  perl -MSocket=inet_ntop,inet_pton -e '$_ = shift; my $family = /:/ ? 10 : 2; s{^[^/]*}{inet_ntop($family, inet_pton($family, $&))}e; print' "$1"
}

port_has() { state_of "$1" | grep -qx "$2"; }

# has_addresses PATTERN EARLIER-PATTERNS ADDRESSES GATEWAYS NAME-SERVERS
has_addresses() {
  find_ports "$1" "$2"
  for port in $ports; do
    for item in $3 $4; do
      case $item in dhcp) line='10\.0\.[0-9]*\.15/24' ;; */*) line=$(canonical "$item") ;; *) line="via $(canonical "$item")" ;; esac
      within 30 port_has "$port" "$line" || fail "$port has $(state_of "$port" | xargs | grep . || echo no address)"
    done
  done
  servers=$(cat /etc/resolv.conf 2>/dev/null) || true
  case $servers in *127.0.0.53*) servers=$(cat /run/systemd/resolve/resolv.conf) ;; esac
  for server in $5; do
    echo "$servers" | grep -q "^nameserver $(canonical "$server")\(%.*\)\?\$" ||
      fail "the name servers are $(echo "$servers" | sed -n 's/^nameserver //p' | xargs | grep . || echo none)"
  done
}

managers_of() {
  if systemctl is-active --quiet systemd-networkd; then
    grep -qs '^NETWORK_FILE=' "/run/systemd/netif/links/$(cat "/sys/class/net/$1/ifindex")" && echo systemd-networkd
  fi
  if systemctl is-active --quiet NetworkManager; then
    case $(nmcli --get-values GENERAL.STATE device show "$1") in 10\ * | *externally*) ;; *) echo NetworkManager ;; esac
  fi
  if grep -qs . "/run/network/ifstate.$1"; then echo ifupdown; elif systemctl is-active --quiet dhcpcd; then echo dhcpcd; fi
  if systemctl is-active --quiet connman; then echo ConnMan; fi
}

has_one_manager() {
  find_ports "$1" "$2"
  for port in $ports; do
    found=$(managers_of "$port" | xargs)
    case $found in "" | *" "*) fail "$port is managed by ${found:-nothing}" ;; esac
  done
}
