import { tool, type Tool } from "../host/machine/tools.js";
import type { BackendName } from "./backend-name.js";

/** The filesystem that `state.format` makes. */
export interface FilesystemOptions {
  /** Its type, such as `ext4`, `vfat` or `swap`. Any type for which the host has a mkfs will do. */
  readonly type: string;
  /** Its label. By default it has none. */
  readonly label?: string;
  /** More arguments for the mkfs command. */
  readonly options?: readonly string[];
  /** The oldest Debian release that must be able to use it, such as 11. */
  readonly release?: number;
}

interface MkfsProgram {
  readonly package: string;
  readonly labelFlag?: string;
  readonly flags?: readonly string[];
}

const FAT: MkfsProgram = { package: "dosfstools", labelFlag: "-n" };
const MKFS_PROGRAMS = new Map<string, MkfsProgram>([
  ["ext2", { package: "e2fsprogs", flags: ["-F"] }],
  ["ext3", { package: "e2fsprogs", flags: ["-F"] }],
  ["ext4", { package: "e2fsprogs", flags: ["-F"] }],
  ["vfat", FAT],
  ["fat", FAT],
  ["msdos", FAT],
  ["btrfs", { package: "btrfs-progs", flags: ["-f"] }],
  ["xfs", { package: "xfsprogs", flags: ["-f"] }],
  ["f2fs", { package: "f2fs-tools", labelFlag: "-l", flags: ["-f"] }],
  ["nilfs2", { package: "nilfs-tools", flags: ["-f"] }],
  ["exfat", { package: "exfatprogs" }],
  ["ntfs", { package: "ntfs-3g", flags: ["--quick"] }],
  ["jfs", { package: "jfsutils", flags: ["-q"] }],
  ["udf", { package: "udftools", labelFlag: "-l" }],
  ["minix", { package: "util-linux" }],
  ["swap", { package: "util-linux" }],
  ["erofs", { package: "erofs-utils" }],
  ["squashfs", { package: "squashfs-tools" }],
]);

/** The packages of types that few images have, whose mkfs gets no options of ours. */
const RARE_PACKAGES = new Map([
  ...["bcachefs", "ocfs2"].map((type) => [type, `${type}-tools`] as const),
  ["gfs2", "gfs2-utils"],
  ["hfsplus", "hfsprogs"],
  ["reiserfs", "reiserfsprogs"],
]);

/** The filesystem types whose mkfs options and Debian packages are known. */
export const FILESYSTEM_TYPES: readonly string[] = [...MKFS_PROGRAMS.keys()];

export function isExt(type: string): boolean {
  return /^ext[234]$/.test(type);
}

export function isFat(type: string): boolean {
  return MKFS_PROGRAMS.get(type) === FAT;
}

/**
 * Whether a filesystem of this type is made once, from finished files: erofs and squashfs. Such a
 * volume is writable during the build, and is sealed after the last step.
 */
export function isReadOnly(type: string): boolean {
  return type === "erofs" || type === "squashfs";
}

/** Whether the staged back end, which needs no root, can make a filesystem of this type. */
export function canStage(type: string): boolean {
  return isExt(type) || isFat(type) || isReadOnly(type) || ["btrfs", "swap"].includes(type);
}

/** The tools that the host needs for a filesystem of this type. `backend` makes no difference. */
export function filesystemTools(type: string, backend?: BackendName): Tool[];
export function filesystemTools(type: string): Tool[] {
  return [
    mkfsTool(type),
    ...(isReadOnly(type) ? [tool("wipefs", "util-linux")] : []),
    ...(type === "squashfs" ? [tool("getfacl", "acl")] : []),
  ];
}

/** The mkfs command, without its device. The spec's options come last, so that they win. */
export function mkfsCommand(
  { type, label, options = [] }: FilesystemOptions,
  ours: readonly string[] = [],
): string[] {
  const { flags = [], labelFlag = "-L" } = MKFS_PROGRAMS.get(type) ?? {};
  return [mkfsName(type), ...flags, ...ours, ...(label ? [labelFlag, label] : []), ...options];
}

function mkfsTool(type: string): Tool {
  const [name, known] = [
    mkfsName(type),
    MKFS_PROGRAMS.get(type)?.package ?? RARE_PACKAGES.get(type),
  ];
  if (known) return tool(name, known);
  const message = `this host has no ${name}, and no package is known to have one`;
  const hint = `choose another type, or make the filesystem in a shell step`;
  return { ...tool(name), obstacle: { message, hint } };
}

function mkfsName(type: string): string {
  return type === "swap" || type === "squashfs" ? `mk${type}` : `mkfs.${type}`;
}
