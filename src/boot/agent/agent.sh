#!/bin/sh
# Tells the host how the boot ends, and runs the host's commands.
exec <>/dev/virtio-ports/vmdb2-ts >&0 2>&0
say() { printf '\036%s\037' "$1"; }
say starting
(
  until case $(systemctl is-system-running --wait 2>/dev/null) in
    running | degraded) say up ;;
    maintenance) say maintenance ;;
    *) false ;;
  esac do sleep 1; done
) &
exec sh
