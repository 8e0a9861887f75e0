# shellcheck shell=sh
newest_kernel() {
  find /boot -maxdepth 1 -name 'vmlinuz-[0-9]*' ! -name '*.dpkg-*' ! -name '*.old' ! -name '*.bak' ! -name '*.sig' |
    sed 's|^/boot/vmlinuz-||' | sort -V | tail -n 1 | grep .
}
