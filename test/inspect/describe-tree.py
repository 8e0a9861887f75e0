"""Prints as JSON what the kernel tells of each path below a directory. Paths are in hexadecimal."""
import hashlib
import json
import os
import stat
import sys

top = os.fsencode(sys.argv[1])
found = {}


def visit(path):
    full = top + path
    status = os.lstat(full)
    mode = status.st_mode
    entry = {"type": stat.S_IFMT(mode), "mode": stat.S_IMODE(mode)}
    entry["owner"] = f"{status.st_uid}:{status.st_gid}"
    names = sorted(os.listxattr(full, follow_symlinks=False))
    # XFS shows its ACLs a second time under these names.
    names = [name for name in names if not name.startswith("trusted.SGI_ACL")]
    values = [(name, os.getxattr(full, name, follow_symlinks=False)) for name in names]
    entry["attributes"] = repr(values)
    if stat.S_ISREG(mode):
        with open(full, "rb") as file:
            entry["bytes"] = hashlib.sha256(file.read()).hexdigest()
    elif stat.S_ISLNK(mode):
        entry["target"] = os.readlink(full).hex()
    elif stat.S_ISCHR(mode) or stat.S_ISBLK(mode):
        entry["device"] = status.st_rdev
    found[(path or b"/").hex()] = entry
    if stat.S_ISDIR(mode):
        for name in os.listdir(full):
            visit(path + b"/" + name)


visit(b"")
json.dump(found, sys.stdout)
