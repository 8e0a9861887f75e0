import { ESP_PATHS } from "../../host/devices/esp-paths.js";
import type { ImageFiles } from "../../files/files.js";

/** `script` is for files of settings or commands, in which a line may override or stand in for another. */
export type Syntax =
  "fstab" | "crypttab" | "grub" | "extlinux" | "entry" | "cmdline" | "script" | "other";

/** A line of a boot file that is not a comment. */
export interface Line {
  /** As FILE:LINE. */
  readonly place: string;
  readonly text: string;
}

export interface BootFile {
  readonly path: string;
  readonly syntax: Syntax;
  readonly text: string;
  readonly lines: readonly Line[];
}

const SYSTEM_FILES: Readonly<Record<string, Syntax>> = {
  "/etc/fstab": "fstab",
  "/etc/crypttab": "crypttab",
  "/etc/kernel/cmdline": "cmdline",
  "/etc/initramfs-tools/conf.d/resume": "cmdline",
  // The next kernel upgrade writes the command line from these.
  "/etc/default/raspi-firmware": "script",
  "/etc/default/u-boot": "script",
};

/** Where a boot volume may be mounted. It is the top if the volume was mounted on its own. */
const BOOT_DIRECTORIES = ["", "/boot", "/boot/firmware", ...ESP_PATHS];
const LOADER_FILES: Readonly<Record<string, Syntax>> = {
  "grub/grub.cfg": "grub",
  "EFI/*/grub.cfg": "grub",
  "extlinux/extlinux.conf": "extlinux",
  "extlinux.conf": "extlinux",
  "syslinux/syslinux.cfg": "extlinux",
  "syslinux.cfg": "extlinux",
  "loader/entries/*.conf": "entry",
  "loader/loader.conf": "other",
  "cmdline.txt": "cmdline",
  "uEnv.txt": "script",
  "armbianEnv.txt": "script",
  "boot.cmd": "script",
};

/** The files of a system that tell its loader, kernel or init where the volumes are. */
export async function readBootFiles(files: ImageFiles): Promise<BootFile[]> {
  const patterns = Object.entries(SYSTEM_FILES);
  for (const directory of BOOT_DIRECTORIES)
    for (const [name, syntax] of Object.entries(LOADER_FILES))
      patterns.push([`${directory}/${name}`, syntax]);

  const found = new Map<string, BootFile>();
  for (const [pattern, syntax] of patterns) {
    for (const path of await expand(files, pattern)) {
      const text = await files.read(path);
      if (text === undefined) continue;
      const lines = text
        .split(/\r?\n/)
        .map((line, index) => ({ place: `${path}:${index + 1}`, text: line }))
        .filter((line) => !/^\s*(#(?!## (BEGIN|END) )|$)/.test(line.text));
      found.set(await files.realPath(path), { path, syntax, text, lines });
    }
  }
  return [...found.values()];
}

/** Expands a pattern in which one name may start with `*`. */
async function expand(files: ImageFiles, pattern: string): Promise<string[]> {
  const [, directory, suffix = "", rest = ""] = /^(.*)\/\*([^/]*)(.*)$/.exec(pattern) ?? [];
  if (directory === undefined) return [pattern];
  if (!(await files.stat(directory))?.isDirectory()) return [];
  const names = (await files.list(directory)).filter((name) => name.endsWith(suffix));
  return names.map((name) => `${directory}/${name}${rest}`);
}
