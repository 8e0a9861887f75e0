import type { Mount } from "./volume.js";

/**
 * The options that decide how files are stored, by type. Others, such as ro and noexec, would only
 * get in the way of the build.
 */
const STORING: Readonly<Record<string, RegExp>> = {
  btrfs: /^(compress(-force)?|(no)?data(cow|sum)|max_inline)(=|$)/,
  f2fs: /^(no)?compress_\w+=/,
};

/** The options that a remount refuses or ignores, by type. data=ordered is ext's default. */
const FIRST_MOUNT_ONLY: readonly (readonly [RegExp, RegExp])[] = [
  [
    /^ext[34]$/,
    /^(data=(journal|writeback)|(no)?journal_(checksum|async_commit)|dax(=.*)?|noload|norecovery|prjquota)$/,
  ],
  [
    /^xfs$/,
    /^((usr|grp|prj|[ugp]|no)?quota|[ugp]?qnoenforce|(no)?discard|largeio|swalloc|wsync|filestreams|grpid|(allocsize|logbufs|logbsize|dax)(=.*)?)$/,
  ],
  [/^f2fs$/, /^((no)?extent_cache|atgc|compress_cache|nat_bits)$/],
];

/**
 * Those of a root's options that must be in the kernel's `rootflags=`. The root is mounted before
 * fstab is read, and a remount cannot set them.
 */
export function rootFlagsOf({ type, options = [] }: Pick<Mount, "type" | "options">): string[] {
  const pattern = FIRST_MOUNT_ONLY.find(([types]) => types.test(type))?.[1];
  return options.filter((option) => pattern?.test(option));
}

/** Those of a mount's options that hold during the build. */
export function storingOptions({ type, options = [] }: Pick<Mount, "type" | "options">): string[] {
  return options.filter((option) => STORING[type]?.test(option));
}

/** The compression that btrfs options ask for, as mkfs.btrfs names it. The last of them wins. */
export function compressionOf(options: readonly string[] = []): string | undefined {
  const option = options.findLast((word) =>
    /^(compress(-force)?(=|$)|nodata(cow|sum)$)/.test(word),
  );
  if (!option?.startsWith("compress")) return undefined;
  const [algorithm = "zlib", level] = option.split("=")[1]?.split(":") ?? [];
  if (/^no(ne)?$/.test(algorithm)) return undefined;
  // The kernel takes levels that mkfs.btrfs refuses.
  const highest = { zstd: 15, zlib: 9 }[algorithm];
  return highest && Number(level) > 0
    ? `${algorithm}:${Math.min(Number(level), highest)}`
    : algorithm;
}

/** Whether a volume's first mount makes its subvolume the default one, which needs no rootflags. */
export function isDefaultSubvolume({ subvolume, root }: Mount): boolean {
  return subvolume !== undefined && subvolume !== "/" && !root;
}
