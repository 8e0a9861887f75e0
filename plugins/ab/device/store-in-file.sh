# shellcheck shell=sh
# Keeps the slots' states in one sector, which GRUB's load_env and U-Boot's "env import" both read.
file=$BOOT/ab.env

# Like the loaders, this takes both slots for good if the file is lost.
value_of() { { echo "$2" && tr -d '\0' <"$file" | sed -n "s/^ab_$1=//p"; } | tail -n 1; }
first_slot() { value_of first A; }
state_of() { value_of "$1" good; }

store() {
  first=$(first_slot) a=$(state_of A) b=$(state_of B)
  [ -z "${3:-}" ] || first=$1
  if [ "$1" = A ]; then a=$2; else b=$2; fi
  # One write in place, so that a power cut leaves either the old states or the new.
  {
    printf '# GRUB Environment Block\nab_first=%s\nab_A=%s\nab_B=%s\n' "$first" "$a" "$b"
    head -c 512 /dev/zero | tr '\0' '#'
  } | head -c 512 | dd of="$file" bs=512 iflag=fullblock conv=notrunc,fsync status=none
}
