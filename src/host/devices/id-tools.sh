#!/bin/sh
# A shim for blkid, findfs and findmnt in a staged build, where a partition is only a file. It gives the
# real tool what the kernel would have told it, so that all its options and formats work.
#
# Each line of the file "partitions" beside it is: NAME DISK START-SECTOR. A LUKS or logical volume
# has "-" for its disk. The devices are two directories up, which is /dev in the image.

tool=${0##*/}
here=${0%/*}
devices=${here%/*/*}

# Takes the shims off PATH.
rest=$PATH: others=
while [ -n "$rest" ]; do
  case ${rest%%:*} in */.bin/ids) ;; *) others=${others:+$others:}${rest%%:*} ;; esac
  rest=${rest#*:}
done
PATH=$others
for needed in "$tool" blkid partx sed date; do
  command -v "$needed" >/dev/null || exec "$tool" "$@"
done

# Prints a line for each partition: NAME TYPE PARTUUID PARTLABEL.
describe() {
  while read -r name disk start; do
    type=$(blkid --probe --output value --match-tag TYPE "$devices/$name")
    entry=
    [ "$disk" = - ] || entry=$(partx --raw --noheadings --output START,UUID,NAME - "$devices/$disk" | sed -n "s/^$start //p")
    printf '%s %s %s\n' "$name" "${type:--}" "$entry"
  done <"$here/partitions"
}

# Prints blkid's cache, with each entry checked at the time $1.
cache() {
  printf '%s\n' "$partitions" | while read -r name _ uuid label; do
    tags=$(blkid --cache-file /dev/null --no-encoding "$devices/$name")
    # partx writes unusual bytes as \xNN, which sed turns back.
    [ -z "$label" ] || label=" PARTLABEL=\"$(echo | sed "s/^/$(printf %s "$label" | sed 's,[/&],\\&,g')/")\""
    printf '<device DEVNO="0x0" TIME="%s.999999"%s%s%s>%s</device>\n' \
      "$1" "${tags#"$devices/$name":}" "$label" "${uuid:+ PARTUUID=\"$uuid\"}" "$devices/$name"
  done
}

# Prints the mount table, with each staged volume's own type, and its source as $1 says.
mounts() {
  printf '%s\n' "$partitions" | while read -r name type uuid label; do
    case $1 in
      PARTUUID) source=${uuid:+PARTUUID=$uuid} ;;
      PARTLABEL) source=${label:+PARTLABEL=$(printf %s "$label" | sed 's/\\x20/\\\\040/g; s/[|&]/\\&/g')} ;;
      *) source= ;;
    esac
    : "${source:=$devices/$name}"
    printf 's| - [a-z]* /dev/%s \\(r[ow]\\).*| - %s %s \\1|\n' "$name" "$type" "$source"
  done >"$scratch.sed"
  # The build's own mounts, of devices and of each volume a second time, are left out.
  own='/(dev/vmdb2-ts-[a-z0-9]+|stage-[0-9a-f]{8}/files|fat-[0-9a-f]{8}) '
  sed -f "$scratch.sed" /proc/self/mountinfo | sed -E "\\,$own.* - ,d"
}

# The arguments are passed on, but with paths that exist here, and without another cache file.
source=path skip=
for word; do
  shift
  [ -z "$skip" ] || { skip= && continue; }
  case $tool:$word in
    blkid:-c | blkid:--cache-file) skip=1 && continue ;;
    blkid:-c?* | blkid:--cache-file=*) continue ;;
    *:/dev/vmdb2-ts-* | *:/dev/*/*) [ ! -f "$devices/${word#/dev/}" ] || word=$devices/${word#/dev/} ;;
    findmnt:--fstab | findmnt:--mtab | findmnt:--tab-file* | findmnt:--task* | findmnt:--poll* | findmnt:--verify) source=theirs ;;
    findmnt:PARTUUID=* | findmnt:PARTLABEL=* | findmnt:--source=* | findmnt:/*) ;;
    findmnt:*[Pp][Aa][Rr][Tt][Uu][Uu][Ii][Dd]*) [ $source = theirs ] || source=PARTUUID ;;
    findmnt:*[Pp][Aa][Rr][Tt][Ll][Aa][Bb][Ee][Ll]*) [ $source != path ] || source=PARTLABEL ;;
  esac
  # Among joined short options, these choose another table. Those with a value end the word.
  case $tool:${word%%[dMOoStT]*} in
    findmnt:--*) ;;
    findmnt:-*[smNFpx]*) source=theirs ;;
  esac
  set -- "$@" "$word"
done

scratch=$here/scratch.$$
trap 'rm -f "$scratch".*' EXIT
partitions=$(describe)
if [ "$tool" = findmnt ] && [ $source != theirs ] && [ -e /proc/self/mountinfo ]; then
  mounts $source >"$scratch.mounts"
  # findmnt knows the PARTUUID or PARTLABEL of a file only if the table names it so.
  [ $source = path ] || set -- --evaluate "$@"
  set -- --tab-file "$scratch.mounts" "$@"
fi

# blkid trusts an entry for two seconds. After that it probes the file, and forgets the PARTUUID.
cache NOW >"$scratch.entries"
for _ in 1 2 3 4 5 6 7 8 9 10; do
  now=$(date +%s)
  sed "s/TIME=\"NOW/TIME=\"$now/" "$scratch.entries" >"$scratch.cache"
  status=0
  BLKID_FILE=$scratch.cache "$tool" "$@" >"$scratch.out" || status=$?
  [ $(($(date +%s) - now)) -lt 2 ] || continue
  cat "$scratch.out"
  exit $status
done
echo "$tool: too slow to read the ids of the staged volumes" >&2
exit 1
