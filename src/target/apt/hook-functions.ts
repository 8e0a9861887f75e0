/** The shell functions of mkinitramfs and its hooks. */
export const HOOK_FUNCTIONS = "/usr/share/initramfs-tools/hook-functions";

/** Where modprobe's list of modules is piped into the loop that copies them, until Debian 12. */
const MODULE_LIST = '--show-depends "$@"; } |\n';

/** Where the modules are copied, from Debian 13 on. */
const MODULE_COPIER = '/usr/lib/dracut/dracut-install -D "$DESTDIR"';

/** Where the loop over a program's libraries starts to work on the library `$x`. */
const LIBRARY_LOOP = "\t\t# Try to use non-optimised libraries where possible.\n";

/**
 * The loop takes five processes to find that a library is there already. The names in the first
 * case are those for which it does more than copy the file.
 */
const SKIP_COPIED_LIBRARY = `case $x in
*tls* | *i686* | *sse2* | *neon* | *vfp* | */libpthread.so.* | *..*) ;;
*) [ ! -f "$DESTDIR/$x" ] || continue ;;
esac
`;

/**
 * Rewrites the text of `HOOK_FUNCTIONS` so that it gives the same initramfs sooner. A part that is
 * not as expected is left alone. `moduleCopier` takes the place of dracut-install.
 */
export function speedUp(text: string, moduleCopier?: string): string {
  return text
    .replace(MODULE_LIST, (found) => `${found.trimEnd()} awk '!seen[$0]++' |\n`)
    .replace(MODULE_COPIER, (found) => (moduleCopier ? `${moduleCopier} -D "$DESTDIR"` : found))
    .replace(LIBRARY_LOOP, (found) => SKIP_COPIED_LIBRARY + found);
}
