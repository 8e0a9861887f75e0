# shellcheck shell=sh
# mounted POINT SOURCE TYPE SUBVOLUME OPTION...: SOURCE is a partition's number, or "mapped". An empty word matches all.
mounted() {
  point=$1 source=$2 type=$3 subvolume=$4
  shift 4
  [ -d "$point/." ] || fail "there is no directory $point"
  read -r target device its_type top options <<END
$(mount_of "$point/." TARGET,SOURCE,FSTYPE,FSROOT,OPTIONS)
END
  [ "$target" = "$(realpath "$point")" ] || [ "${target#*\\x}" != "$target" ] || fail "$point is part of the mount at $target"
  found="$device as $its_type, with $options"
  [ "$its_type $top" = "${type:-$its_type} ${subvolume:-$top}" ] || fail "$found"
  block=/sys/class/block/$(basename "$(realpath "$device")")
  case $source in
  mapped) [ -d "$block/dm" ] || fail "$found" ;;
  ?*) [ "$(cat "$block/partition" 2>/dev/null)" = "$source" ] || fail "$found, and not partition $source" ;;
  esac
  for option; do
    case ,$options, in *",$option,"* | *",$option:"*) ;; *) fail "$found" ;; esac
  done
}
