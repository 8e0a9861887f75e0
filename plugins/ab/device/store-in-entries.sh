# shellcheck shell=sh
# Keeps the slots' states in the names of systemd-boot's entries: ab-RANK-SLOT.conf for a good slot,
# and ab-RANK-SLOT+TRIES.conf for one on trial. A bad slot has none. The higher rank boots first.
entries=$BOOT/loader/entries

entry_of() { find "$entries" -name "ab-*-$1[.+]*" -printf '%f\n' | sort -V | tail -n 1; }
rank_of() { echo "$(entry_of "$1")ab-0-" | cut -d - -f 2; }
first_slot() { if [ "$(rank_of B)" -gt "$(rank_of A)" ]; then echo B; else echo A; fi; }
state_of() {
  case $(entry_of "$1") in
  "") echo bad ;;
  *+*) entry_of "$1" | sed 's/.*+\([0-9]*\).*/\1/' ;;
  *) echo good ;;
  esac
}

store() {
  old=$(entry_of "$1") rank=$(rank_of "$1") tries=+$2
  [ -z "${3:-}" ] || rank=$(($(rank_of "$(first_slot)") + 1))
  [ "$2" != good ] || tries=
  new=ab-$rank-$1$tries.conf
  if [ "$2" = bad ]; then
    find "$entries" -name "ab-*-$1[.+]*" -delete
  elif [ -z "$old" ]; then
    printf 'title Slot %s\nefi /EFI/ab/%s.efi\n' "$1" "$1" >"$entries/new"
    sync "$entries/new"
    mv "$entries/new" "$entries/$new"
  elif [ "$old" != "$new" ]; then
    mv "$entries/$old" "$entries/$new"
  fi
  sync --file-system "$entries"
}
