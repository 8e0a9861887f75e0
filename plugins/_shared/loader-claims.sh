# shellcheck shell=sh
started_with() {
  [ "$FIRMWARE" != none ] || unchecked "qemu starts the kernel itself"
  line=$(cat /proc/cmdline)
  for word; do
    # A read-only root overrules these two.
    case $word in ro | rw) continue ;; esac
    case " $line " in *" $word "*) ;; *) fail "$line" ;; esac
  done
}
