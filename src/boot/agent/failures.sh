#!/bin/sh
# Prints "== UNIT" for each unit that has failed, and then the end of its journal.
# Given an argument, it adds the mounts that lack their device, and what the boot still waits for.
log() { journalctl --boot --quiet --no-pager --output cat "$@"; }
units=$(systemctl list-units --failed --plain --no-legend | cut -d' ' -f1)
[ $# = 0 ] || units="$units
$(log --output-fields UNIT JOB_RESULT=dependency | grep -E '\.(mount|swap)$')
$(log --output-fields UNIT JOB_RESULT=timeout)
$(systemctl list-jobs --plain --no-legend | sed -n 's/^ *[0-9]* *\([^ ]*\) .*running *$/\1/p')"
for unit in $units; do
  printf '== %s\n' "$unit"
  log --lines 8 --unit "$unit"
done
