import type { MountedVolume } from "../cache/tree/tree.js";
import type { ImageFiles } from "../files/files.js";
import type { Host } from "../host/host.js";
import type { Environment } from "../host/process/environment.js";
import type { Mount } from "../storage/volume.js";

/** How a boot loader is recognised in a finished system. */
export interface Loader {
  /** The names under which `inspect` lists it, each with a pattern for a path that shows it. */
  readonly signs: Readonly<Record<string, RegExp>>;
  /**
   * Its configuration files, in which the final checks look for volumes that the image lacks. A
   * relative path starts at wherever a boot volume may be. One name in a path may start with `*`.
   */
  readonly files: readonly string[];
}

/** A built-in loader, with all that a build, its checks and `boot` know of it. */
export interface KnownLoader extends Loader {
  /** Once the system has this program, whatever runs in it gets /proc, /dev and /sys. */
  readonly program?: string;
  /** A script may install the program and use it in one go, so the build watches for it. */
  readonly isAwaited?: boolean;
  /** The packages that need those mounts while they are installed. */
  readonly needsMounts?: RegExp;
  /** Readies the system for its tools before programs run there. `takeBack` undoes that. */
  lend?(files: ImageFiles, packagePath: string): Promise<void>;
  takeBack?(files: ImageFiles): Promise<void>;
  environment?(
    volumes: readonly (MountedVolume & { path: string })[],
    onHost: boolean,
  ): Environment;
  aptOptions?(files: ImageFiles): Promise<string[]>;
  afterInstall?(host: Host, files: ImageFiles): Promise<void>;
  /** Takes the traces of the build out of its configuration. */
  cleanUp?(files: ImageFiles, root: Mount): Promise<void>;

  /** Splits its files into menus. By default each line is an entry, since any may take effect. */
  menus?(files: readonly BootFile[]): MenuEntry[][];
  /** The volume that a command of its own looks for, as UUID=... or LABEL=..., and whether it boots from that. */
  search?(line: string): { source: string; isRoot: boolean } | undefined;
  /** Why it could not boot a staged system. */
  stagedFaults?(
    files: ImageFiles,
    mounts: readonly Mount[],
  ): Promise<{ faults: string[]; hint: string }>;
  /** The packages that exist to put it on the ESP. */
  readonly espPackages?: RegExp;
  /** Its name, if the system's files show that it was put on an ESP. */
  usedEsp?(files: ImageFiles): Promise<string | undefined>;
  /** Files with which it boots a system without an ESP. */
  readonly withoutEsp?: readonly string[];

  /** A word in the code that it puts into the MBR. */
  readonly bootCode?: string;
  /** What it prints when it has given up. */
  readonly prompt?: RegExp;
  /** What it would start, for a board whose firmware qemu lacks. */
  findEntry?(volume: BootVolume): Promise<BootEntry | undefined>;
}

/** A line of a boot file that is not a comment. `place` is FILE:LINE. */
export interface Line {
  readonly place: string;
  readonly text: string;
}

export interface BootFile {
  readonly path: string;
  readonly text: string;
  readonly lines: readonly Line[];
}

/** An entry of a boot menu, or the lines outside the entries. */
export interface MenuEntry {
  readonly lines: Line[];
  /** Whether it is known to be for this image, or for another disk. Undefined if it may be either. */
  readonly isOwn?: boolean;
}

export function eachLine({ lines }: BootFile): MenuEntry[] {
  return lines.map((line) => ({ lines: [line] }));
}

export interface BootVolume {
  readonly type: string;
  list(directory: string): string[];
  text(path: string): Promise<string | undefined>;
}

/** What a board's firmware would start. Paths are within its volume. */
export interface BootEntry {
  /** The file or directory that it was found in, for messages. */
  readonly source: string;
  readonly kernel: string;
  readonly initramfs: readonly string[];
  readonly commandLine?: string;
}
