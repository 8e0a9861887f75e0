#!/bin/sh
# Copies packages from the cache, $1, into apt's archive, $2. Standard input is what
# `apt-get install --print-uris` prints. Packages go by their checksums, since apt takes any file
# of the right name and size for the right one.
cache=$1
archive=$2
while read -r _ name _ sum; do
  sum=${sum#SHA256:}
  file=$cache/$sum.deb
  case $sum$name in */*) continue ;; esac
  [ -f "$file" ] || continue
  if [ "$(sha256sum <"$file")" = "$sum  -" ]; then
    touch -c "$file"
    install -m 644 -T "$file" "$archive/$name" || true
  else
    rm -f "$file"
  fi
done
