import { kernelMounts } from "../host/capabilities.js";
import { tool, type Tool } from "../host/tools.js";
import type { BackendName } from "./backend.js";

export interface FilesystemOptions {
  readonly type: string;
  readonly label?: string;
  /** More arguments for the mkfs command. */
  readonly options?: readonly string[];
}

interface Maker {
  readonly package: string;
  readonly labelFlag?: string;
  readonly flags?: readonly string[];
}

const FAT: Maker = { package: "dosfstools", labelFlag: "-n" };
const MAKERS = new Map<string, Maker>([
  ["ext2", { package: "e2fsprogs", flags: ["-F"] }],
  ["ext3", { package: "e2fsprogs", flags: ["-F"] }],
  // Older GRUBs cannot read these two features.
  ["ext4", { package: "e2fsprogs", flags: ["-F", "-O", "^large_dir,^metadata_csum_seed"] }],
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
]);

export const FILESYSTEM_TYPES: readonly string[] = [...MAKERS.keys()];

export function isExt(type: string): boolean {
  return /^ext[234]$/.test(type);
}

export function isFat(type: string): boolean {
  return MAKERS.get(type) === FAT;
}

/** Whether a filesystem of this type can be filled without mounting it. */
export function canStage(type: string): boolean {
  return isExt(type) || isFat(type) || ["btrfs", "swap"].includes(type);
}

/** What the host needs to make and fill a filesystem of this type. */
export function filesystemTools(type: string, backend: BackendName = "loop"): Tool[] {
  const maker = tool(mkfsName(type), MAKERS.get(type)?.package ?? `${type}-tools`);
  return isFat(type) && (backend === "staged" || !kernelMounts("vfat"))
    ? [maker, tool("mcopy", "mtools")]
    : [maker];
}

/** The command, less its device. The spec's options come last, so that they win. */
export function mkfsCommand(
  { type, label, options = [] }: FilesystemOptions,
  ours: readonly string[] = [],
): string[] {
  const { flags = [], labelFlag = "-L" } = MAKERS.get(type) ?? {};
  return [mkfsName(type), ...flags, ...ours, ...(label ? [labelFlag, label] : []), ...options];
}

function mkfsName(type: string): string {
  return type === "swap" ? "mkswap" : `mkfs.${type}`;
}
