#!/bin/sh
# apt runs this in the image in place of dpkg. While packages are configured, dpkg gets a mount
# namespace in which a copy of mkinitramfs's functions covers them. The copy makes the same
# initramfs sooner. A part of them that is not as expected is left alone.
functions=/usr/share/initramfs-tools/hook-functions
copy=${0%/*}/hook-functions

# In its other runs, dpkg may have to replace the file.
case " $* " in *" --configure "* | *" --triggers-only "*) ;; *) exec /usr/bin/dpkg "$@" ;; esac
if [ ! -f $functions ] || [ ! -x /bin/bash ]; then exec /usr/bin/dpkg "$@"; fi

sed -f - $functions >"$copy" <<'END' || exec /usr/bin/dpkg "$@"
# Until Debian 12, modprobe's list of modules is piped into a loop that copies each, repeats and all.
s/--show-depends "$@"; } |$/& awk '!seen[$0]++' |/

# From Debian 13 on, dracut-install copies them.
s,/usr/lib/dracut/dracut-install -D "$DESTDIR",/bin/bash /.vmdb2-ts-scratch/copy-modules.sh -D "$DESTDIR",

# The loop over a program's libraries takes five processes to find that one is there already. The
# names in the first case are those for which it does more than copy the file.
/^\t\t# Try to use non-optimised libraries where possible\.$/i\
case $x in\
*tls* | *i686* | *sse2* | *neon* | *vfp* | */libpthread.so.* | *..*) ;;\
*) [ ! -f "$DESTDIR/$x" ] || continue ;;\
esac
END

# mount would otherwise keep its notes in the image's /run.
cover="LIBMOUNT_UTAB=$copy.utab mount --no-mtab --bind $copy $functions"
unshare --mount sh -c "$cover" 2>/dev/null || exec /usr/bin/dpkg "$@"
exec unshare --mount sh -c "$cover"' && exec "$@"' sh /usr/bin/dpkg "$@"
