#!/bin/bash
# Takes the place of dracut-install where mkinitramfs copies whole directories of kernel modules. It
# shares the work among the cores, and keeps the result for the build's next initramfs. Any other
# call, and one that fails here, goes to dracut-install unchanged.
#
#   copy-modules -D DESTINATION --kerneldir MODULES --firmwaredirs PATHS -o -m [FILTER VALUE]... NAME...
set -o pipefail
shopt -s nullglob
call=("$@")
real=/usr/lib/dracut/dracut-install
store=/.vmdb2-ts-scratch/modules
destination=$2 modules=$4
IFS=: read -ra firmware <<<"$6"

[[ "$1 $3 $5 $7 $8" == "-D --kerneldir --firmwaredirs -o -m" && -d $store ]] || exec "$real" "$@"
[[ $(readlink "$destination/lib") == usr/lib ]] || exec "$real" "$@"
options=("${@:3:6}")
shift 8
filters=()
while [[ $1 == -[sP] && $# -gt 2 ]]; do
  filters+=("$1" "$2")
  shift 2
done
[[ " $*" == *" ="* && " $*" != *" -"* ]] || exec "$real" "${call[@]}"

# Runs find on every file that dracut-install may read. Some of the directories do not exist.
find_inputs() {
  find -L "$real" "$modules" "${firmware[@]}" {/etc,/run,/usr/local/lib,/lib}/modprobe.d "$@" 2>/dev/null
}

# Prints the names, one a line. A directory becomes its entries, so that the jobs get equal shares.
list_names() {
  for name; do
    if [[ $name == =* && ${#filters[@]} == 0 && ! -e $modules/extra && ! -e $modules/updates ]]; then
      for entry in "$modules/kernel/${name#=}"/*; do echo "$name/${entry##*/}"; done
      [[ -d $modules/kernel/${name#=} ]] && continue
    fi
    echo "$name"
  done
}

# Copies the modules whose names are on standard input into the new directory $1, and packs it.
run_job() {
  mkdir -p "$1/usr/lib" && ln -s usr/lib "$1/lib" &&
    xargs -rd '\n' "$real" -D "$1" "${options[@]}" "${filters[@]}" &&
    tar -cf "$1.tar" -C "$1" . && rm -r "$1"
}

make_result() {
  local job jobs pid pids=() status=0
  jobs=$(nproc)
  ((jobs <= 8)) || jobs=8
  rm -rf "$result.new"
  for ((job = 1; job <= jobs; job++)); do
    list_names "$@" | sed -n "$job~${jobs}p" | run_job "$result.new/$job" &
    pids+=($!)
  done
  for pid in "${pids[@]}"; do wait "$pid" || status=1; done
  ((status == 0)) && mv "$result.new" "$result"
}

# dracut-install also adds the drivers that supply the host's platform devices.
key=$({
  printf '%s\0' "${call[@]:2}"
  umask
  find_inputs -printf '%p %D %i %C@\0'
  find /sys/devices/platform -name 'supplier:*' 2>/dev/null
} | sha256sum)
result=$store/${key%% *}

if [[ -d $result ]]; then
  # The build's cache notes which files a step opens, and this result depends on them all.
  find_inputs -type f -exec head -qc0 {} +
else
  make_result "$@" || exec "$real" "${call[@]}"
fi
for part in "$result"/*.tar; do
  tar -xf "$part" -C "$destination" --skip-old-files --keep-directory-symlink || exit
done
