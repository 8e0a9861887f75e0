import { join } from "node:path";
import { ESP_PATHS } from "../../host/devices/esp-paths.js";
import type { ImageFiles } from "../../files/files.js";
import { LOADERS } from "../../loaders/all.js";
import type { BootFile, KnownLoader, Loader } from "../../loaders/loader.js";

/** A file that is read by a loader, or else by init or the initramfs in the way that `kind` says. */
export interface SystemFile extends BootFile {
  readonly kind: KnownLoader | "fstab" | "crypttab" | "cmdline";
}

const SYSTEM_FILES = {
  "/etc/fstab": "fstab",
  "/etc/crypttab": "crypttab",
  "/etc/kernel/cmdline": "cmdline",
  "/etc/initramfs-tools/conf.d/resume": "cmdline",
} as const;

/** Where a boot volume may be mounted. It is the top if the volume was mounted on its own. */
const BOOT_DIRECTORIES = ["", "/boot", "/boot/firmware", ...ESP_PATHS];

/** The files of a system that tell its loader, kernel or init where the volumes are. */
export async function readBootFiles(
  files: ImageFiles,
  more: readonly Loader[] = [],
): Promise<SystemFile[]> {
  const patterns: [string, SystemFile["kind"]][] = Object.entries(SYSTEM_FILES);
  for (const loader of [...LOADERS, ...more])
    for (const name of loader.files)
      for (const top of name.startsWith("/") ? [""] : BOOT_DIRECTORIES)
        patterns.push([join("/", top, name), loader]);

  const found = new Map<string, SystemFile>();
  for (const [pattern, kind] of patterns) {
    for (const path of await expand(files, pattern)) {
      const text = await files.read(path);
      if (text === undefined) continue;
      const lines = text
        .split(/\r?\n/)
        .map((line, index) => ({ place: `${path}:${index + 1}`, text: line }))
        .filter((line) => !/^\s*(#(?!## (BEGIN|END) )|$)/.test(line.text));
      found.set(await files.realPath(path), { path, kind, text, lines });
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
