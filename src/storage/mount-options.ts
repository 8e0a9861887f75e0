import type { Mount } from "./volume.js";

/**
 * The options that decide how files are stored, by type. Others, such as ro and noexec, would only
 * get in the way of the build.
 */
const STORING: Readonly<Record<string, RegExp>> = {
  btrfs: /^(compress(-force)?|(no)?data(cow|sum)|max_inline)(=|$)/,
  f2fs: /^(no)?compress_\w+=/,
};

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
