import { BuildError, didYouMean, key, type Obstacle, type Effects } from "vmdb2-ts";

const words = (text: string): string[] => text.trim().split(/\s+/);

/** Each option is listed without its value, and without the "no" that turns it off. */
const COMMON = words(`defaults ro rw auto fail user users owner group exec dev suid sync async
  dirsync atime diratime relatime strictatime lazytime iversion mand silent loud symfollow _netdev
  comment context fscontext defcontext rootcontext seclabel shared private slave unbindable`);
const EXT = words(`acl user_xattr errors discard barrier commit data data_err delalloc grpid
  bsdgroups sysvgroups resuid resgid quota usrquota grpquota prjquota usrjquota grpjquota jqfmt
  journal_checksum journal_async_commit journal_ioprio auto_da_alloc init_itable stripe dax load
  recovery block_validity dioread_lock dioread_nolock inode_readahead_blks i_version mbcache
  max_batch_time min_batch_time max_dir_size_kb inlinecrypt bsddf minixdf uid32 sb`);
const BY_TYPE = new Map([
  ["ext2", EXT],
  ["ext3", EXT],
  ["ext4", EXT],
  [
    "btrfs",
    words(`acl autodefrag barrier commit compress compress-force datacow datasum degraded device
    discard enospc_debug fatal_errors flushoncommit max_inline metadata_ratio rescue skip_balance
    space_cache clear_cache ssd ssd_spread subvol thread_pool treelog user_subvol_rm_allowed`),
  ],
  [
    "vfat",
    words(`uid gid umask dmask fmask allow_utime check codepage iocharset utf8 uni_xlate shortname
    tz time_offset quiet showexec flush errors discard usefree rodir sys_immutable nfs numtail`),
  ],
  [
    "xfs",
    words(`allocsize attr2 dax discard grpid bsdgroups sysvgroups filestreams ikeep inode32 inode64
    largeio logbufs logbsize align recovery uuid quota uquota usrquota uqnoenforce qnoenforce
    gquota grpquota gqnoenforce pquota prjquota pqnoenforce sunit swidth swalloc wsync`),
  ],
]);
const COMPRESSION = /^compress(-force)?(=((zlib|zstd|lzo)(:-?\d+)?|no|none))?$/;

/** A subvolume's path from the top level, without slashes at its ends; or `/` for the top level. */
export const subvolume = key.name().map(parseSubvolume);

/** Mount options: a list, or one string with commas as in fstab. */
export const options = key.list(key.name().map(parseOptions)).map((lists) => lists.flat());

function parseSubvolume(text: string): string {
  const parts = text.split("/").filter(Boolean);
  // The name goes into fstab, GRUB's menu and the kernel's command line.
  if (parts.every((part) => /^[\p{L}\p{N}@_.+%~=-]+$/u.test(part) && !/^\.\.?$/.test(part)))
    return parts.join("/") || "/";
  throw new BuildError(`must be a name such as "@" or "@home", not "${text}"`, {
    hint: "use letters, digits and @ _ . + - only, with / between directories",
  });
}

function parseOptions(text: string): string[] {
  const list = (text.match(/(?:"[^"]*"|[^,])+/g) ?? []).map((option) => option.trim());
  for (const option of list) {
    if (/[\s\p{Cc}]/u.test(option) || option.split('"').length % 2 === 0)
      throw new BuildError(
        `must be options with commas between them, not ${JSON.stringify(option)}`,
      );
    if (/^(r?bind|move|remount|loop|subvolid)(=|$)/.test(option))
      throw new BuildError(`must not hold "${option}"`, {
        hint: option.startsWith("subvolid") ? 'name the subvolume with "subvolume"' : undefined,
      });
    if (option.startsWith("compress") && !option.includes("_") && !COMPRESSION.test(option))
      throw new BuildError(
        `must choose zstd, zlib, lzo or no, as in compress=zstd:3, not "${option}"`,
      );
    if (option.startsWith("subvol=")) parseSubvolume(option.slice("subvol=".length));
  }
  return list.filter(Boolean);
}

export interface Written {
  readonly options: readonly string[];
  readonly subvolume?: string;
  readonly dirname?: string;
  readonly "mount-on"?: string;
  readonly "fs-tag"?: string;
}

/** How a step mounts its volume. `subvol=` among the options counts as the key. */
export function settingsOf(values: Written): Omit<Effects["mount"], "volume"> {
  const { dirname: path, "mount-on": on } = values;
  const written = values.options.findLast((option) => option.startsWith("subvol="));
  return {
    alias: values["fs-tag"],
    at: path === undefined || on === undefined ? undefined : { on, path },
    options: values.options.filter((option) => !option.startsWith("subvol=")),
    subvolume: values.subvolume ?? (written && parseSubvolume(written.slice("subvol=".length))),
  };
}

/** Why a filesystem of this type would refuse an option at boot. Undefined if it is not known to. */
export function unknownOption(option: string, type: string): Obstacle | undefined {
  const own = BY_TYPE.get(type);
  const [name = ""] = option.split("=");
  if (!own || /^x-/i.test(name)) return undefined;
  const known = [...COMMON, ...own].flatMap((word) => [word, `no${word}`]);
  if (known.includes(name)) return undefined;
  return {
    message: `"${name}" is not a known mount option of ${type}`,
    hint: didYouMean(name, known, "the options are"),
  };
}
