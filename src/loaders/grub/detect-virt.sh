#!/bin/sh
# A shim for systemd-detect-virt while a step runs, and denies that a chroot is a container.
real=/usr/bin/systemd-detect-virt
if [ -x $real ]; then
  case " $* " in
  *" --container "* | *" -c "*) $real --chroot || exec $real "$@" ;;
  *) exec $real "$@" ;;
  esac
fi
case " $* " in
*" --quiet "* | *" -q "*) ;;
*) echo none ;;
esac
exit 1
