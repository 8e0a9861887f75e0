#!/bin/sh
# RAUC calls this to read and change the boot loader's choice of slot.
#
# A slot's state is good, bad, or the number of tries that it has left. The loader takes the first
# slot that is good or has a try left. Only a slot on trial is counted down, so power cuts never
# send a device back from a release that has proved itself.
set -eu
# shellcheck source=/dev/null
. /usr/lib/ab/settings
# This file defines first_slot, "state_of SLOT", and "store SLOT STATE [first]".
# shellcheck source=/dev/null
. /usr/lib/ab/store

other_than() { if [ "$1" = A ]; then echo B; else echo A; fi; }
can_boot() { case $(state_of "$1") in good | [1-9]) ;; *) false ;; esac }

case "$1 ${3:-}" in
"get-primary ")
  first=$(first_slot)
  if can_boot "$first"; then echo "$first"; else other_than "$first"; fi
  ;;
"get-state ") if can_boot "$2"; then echo good; else echo bad; fi ;;
"set-primary ")
  if [ "$(state_of "$2")" = good ]; then store "$2" good first; else store "$2" "$TRIES" first; fi
  ;;
"set-state good") store "$2" good ;;
"set-state bad")
  # RAUC does this before it overwrites a slot, so a release on trial cannot destroy its own fallback.
  if [ "$(state_of "$(other_than "$2")")" != good ]; then
    echo "slot $2 must stay, since slot $(other_than "$2") has not been marked good" >&2
    exit 1
  fi
  store "$2" bad
  ;;
*) exit 2 ;;
esac
