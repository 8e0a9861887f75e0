#!/bin/sh
# Finds out which slot is booting. If it is on trial, starts the clock that ends a hung boot.
[ "${1:-}" != prereqs ] || exit 0

slot='' is_trial=false timeout=''
read -r parameters </proc/cmdline
set -f
for word in $parameters; do
  case $word in
  rauc.slot=*) slot=${word#*=} ;;
  ab.trial) is_trial=true ;;
  ab.timeout=*) timeout=${word#*=} ;;
  esac
done

# A signed UKI has one command line for both slots, so systemd-boot must say which entry it took.
if [ -e /conf/conf.d/ab ]; then
  # shellcheck source=/dev/null
  . /conf/conf.d/ab
  variables=/sys/firmware/efi/efivars vendor=4a67b082-0a4c-41cf-b6c7-440b29bb8c4f
  modprobe -q efivarfs
  mount -t efivarfs efivarfs $variables
  # The shell drops the zero bytes of UTF-16.
  case $(cat $variables/LoaderEntrySelected-$vendor) in
  *-[Bb].conf) slot=B root=$AB_ROOT_B hash=$AB_HASH_B ;;
  *) slot=A root=$AB_ROOT_A hash=$AB_HASH_A ;;
  esac
  [ ! -e $variables/LoaderBootCountPath-$vendor ] || is_trial=true
  umount $variables
  mkdir -p /dev/ab
  ln -s "/dev/disk/by-partuuid/$root" /dev/ab/root
  ln -s "/dev/disk/by-partuuid/$hash" /dev/ab/hash
fi
mkdir -p /run/ab
echo "SLOT=$slot" >/run/ab/slot
$is_trial || exit 0

for name in panic_on_oops softlockup_panic hardlockup_panic; do
  [ ! -e /proc/sys/kernel/$name ] || echo 1 >/proc/sys/kernel/$name
done
# This outlives the initramfs and needs nothing of the root, so it works even if init hangs.
(
  sleep "$timeout" || exit
  echo "<0>ab: slot $slot was not marked good within $timeout s" >&3
  echo b
) </dev/null >/proc/sysrq-trigger 2>/dev/null 3>/dev/kmsg &
echo $! >/run/ab/clock
