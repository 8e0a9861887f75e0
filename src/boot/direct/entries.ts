import { posix } from "node:path";
import type { ImageVolume } from "./volumes.js";

/** What a board's firmware would start. Paths are within `volume`. */
export interface BootEntry {
  readonly volume: ImageVolume;
  /** The file or directory that it was found in, for messages. */
  readonly source: string;
  readonly kernel: string;
  readonly initramfs: readonly string[];
  readonly commandLine?: string;
}

/** What a Raspberry Pi loads if config.txt names no kernel, with the newest boards' first. */
const PI_KERNELS = ["kernel8.img", "kernel7l.img", "kernel7.img", "kernel.img"];

/** Looks where firmware would, and then for the newest kernel in /boot. */
export async function findEntry(volumes: readonly ImageVolume[]): Promise<BootEntry | undefined> {
  for (const find of [fromPiFirmware, fromExtlinux, fromBootDirectory]) {
    for (const volume of volumes) {
      const entry = await find(volume);
      if (entry) return entry;
    }
  }
  return undefined;
}

async function fromPiFirmware(volume: ImageVolume): Promise<BootEntry | undefined> {
  const commandLine = volume.type === "vfat" ? await volume.text("/cmdline.txt") : undefined;
  if (commandLine === undefined) return undefined;
  const config = (await volume.text("/config.txt")) ?? "";
  const setting = (pattern: RegExp): string | undefined =>
    [...config.matchAll(pattern)].at(-1)?.[1];
  const names = (await volume.list("/")).map((name) => name.toLowerCase());
  const kernel = setting(/^kernel=(\S+)/gm) ?? PI_KERNELS.find((name) => names.includes(name));
  if (!kernel) return undefined;

  const beside = kernel.replace("kernel", "initramfs").replace(/\.img$/, "");
  const isAutomatic =
    /^auto_initramfs=1/m.test(config) && beside !== kernel && names.includes(beside);
  const initramfs = setting(/^initramfs[ \t]+(\S+)/gm) ?? (isAutomatic ? beside : undefined);
  return {
    ...{ volume, source: "cmdline.txt", kernel: `/${kernel}` },
    initramfs: initramfs?.split(",").map((name) => `/${name}`) ?? [],
    // The firmware reads only the first line.
    commandLine: commandLine.split("\n")[0],
  };
}

async function fromExtlinux(volume: ImageVolume): Promise<BootEntry | undefined> {
  for (const directory of ["/extlinux", "/boot/extlinux"]) {
    const entry = parseExtlinux((await volume.text(`${directory}/extlinux.conf`)) ?? "");
    if (!entry) continue;
    return {
      ...{ volume, source: "extlinux.conf", commandLine: entry.append },
      kernel: posix.resolve(directory, entry.kernel),
      initramfs: entry.initramfs.map((path) => posix.resolve(directory, path)),
    };
  }
  return undefined;
}

/** The default entry of an extlinux.conf file, or else its first. */
export function parseExtlinux(
  text: string,
): { kernel: string; initramfs: string[]; append?: string } | undefined {
  const field = (section: string, name: string): string | undefined =>
    new RegExp(`^[ \\t]*(?:${name})[ \\t]+(.*\\S)`, "im").exec(section)?.[1];
  const [head = "", ...sections] = `\n${text}`.split(/\n(?=[ \t]*label[ \t])/i);
  const wanted = field(text, "default");
  const section =
    sections.find((candidate) => /^\s*menu\s+default\b/im.test(candidate)) ??
    sections.find((candidate) => field(candidate, "label") === wanted) ??
    sections[0] ??
    "";
  const kernel = field(section, "linux|kernel");
  if (!kernel) return undefined;
  const append = field(section, "append") ?? field(head, "append");
  const initramfs = field(section, "initrd") ?? /(?:^|\s)initrd=(\S+)/.exec(append ?? "")?.[1];
  return { kernel, initramfs: initramfs?.split(",") ?? [], append };
}

async function fromBootDirectory(volume: ImageVolume): Promise<BootEntry | undefined> {
  // On a volume of its own, /boot is the top directory.
  for (const directory of ["/boot", "/"]) {
    const names = await volume.list(directory);
    const [kernel] = names
      .filter((name) => /^vmlinu[xz]-\d/.test(name))
      .sort((a, b) => b.localeCompare(a, "en", { numeric: true }));
    if (!kernel) continue;
    const initramfs = kernel.replace(/^vmlinu./, "initrd.img");
    return {
      ...{ volume, source: "/boot", kernel: posix.join(directory, kernel) },
      initramfs: names.includes(initramfs) ? [posix.join(directory, initramfs)] : [],
    };
  }
  return undefined;
}
