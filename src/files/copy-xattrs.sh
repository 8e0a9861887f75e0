#!/bin/sh
# Usage: copy-xattrs.sh acls|no-acls [FROM TO]...
# Gives each TO the extended attributes of its FROM. It may change the mode of TO as well.
set -eu
acls=$1
shift
preserve=xattr
if [ "$acls" = acls ]; then preserve=xattr,mode; fi

status=0
while [ $# -gt 0 ]; do
  if [ -d "$1" ]; then
    # cp cannot copy a directory's attributes without also copying what is in it.
    (cd "$1" && tar --create --file=- --no-recursion --xattrs "--$acls" \
      --xattrs-exclude=security.selinux --xattrs-exclude='system.*' .) |
      (cd "$2" && tar --extract --file=- --xattrs "--$acls" --xattrs-include='*' \
        --no-same-owner --touch) || status=1
  else
    cp --attributes-only --preserve="$preserve" --no-target-directory "$1" "$2" || status=1
  fi
  shift 2
done
exit $status
