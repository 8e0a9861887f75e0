#!/bin/sh
# For each NAME.link in the working directory, gives the file that it points to the contents of
# NAME. That file keeps its inode, owner, mode, times and extended attributes.
set -e

for link in *.link; do
  packed=${link%.link}
  cp --attributes-only --preserve=all "$link" "$packed"
  cp --preserve=all --no-preserve=links "$packed" "$link"
done
