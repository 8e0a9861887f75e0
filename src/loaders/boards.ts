import { posix } from "node:path";
import {
  eachLine,
  type BootEntry,
  type BootFile,
  type BootVolume,
  type KnownLoader,
  type MenuEntry,
} from "./loader.js";

/** What a Raspberry Pi loads if config.txt names no kernel, with the newest boards' first. */
const PI_KERNELS = ["kernel8.img", "kernel7l.img", "kernel7.img", "kernel.img"];

export const raspberryPi: KnownLoader = {
  signs: { "Raspberry Pi firmware": /\/start\w*\.elf$/i },
  // The next kernel upgrade writes the command line from the second.
  files: ["cmdline.txt", "/etc/default/raspi-firmware"],
  menus: (files) =>
    files.map((file) =>
      file.path.endsWith(".txt") ? [{ lines: [...file.lines], isOwn: true }] : eachLine(file),
    ),
  withoutEsp: ["/boot/firmware/config.txt", "/boot/config.txt"],
  findEntry: fromPiFirmware,
};

export const extlinux: KnownLoader = {
  signs: { "extlinux.conf (U-Boot or Syslinux)": /\/extlinux\/extlinux\.conf$/i },
  files: ["extlinux/extlinux.conf", "extlinux.conf", "syslinux/syslinux.cfg", "syslinux.cfg"],
  menus: (files) => files.map(extlinuxMenu),
  withoutEsp: [
    "/boot/extlinux/extlinux.conf",
    "/boot/syslinux/syslinux.cfg",
    "/boot/extlinux.conf",
  ],
  findEntry: fromExtlinux,
};

export const uBoot: KnownLoader = {
  signs: { "U-Boot script": /\/boot\.scr$/i },
  files: ["uEnv.txt", "armbianEnv.txt", "boot.cmd", "/etc/default/u-boot"],
  withoutEsp: ["/boot/boot.scr"],
};

async function fromPiFirmware(volume: BootVolume): Promise<BootEntry | undefined> {
  const commandLine = volume.type === "vfat" ? await volume.text("/cmdline.txt") : undefined;
  if (commandLine === undefined) return undefined;
  const config = (await volume.text("/config.txt")) ?? "";
  const setting = (pattern: RegExp): string | undefined =>
    [...config.matchAll(pattern)].at(-1)?.[1];
  const names = volume.list("/").map((name) => name.toLowerCase());
  const kernel = setting(/^kernel=(\S+)/gm) ?? PI_KERNELS.find((name) => names.includes(name));
  if (!kernel) return undefined;

  const beside = kernel.replace("kernel", "initramfs").replace(/\.img$/, "");
  const isAutomatic =
    /^auto_initramfs=1/m.test(config) && beside !== kernel && names.includes(beside);
  const initramfs = setting(/^initramfs[ \t]+(\S+)/gm) ?? (isAutomatic ? beside : undefined);
  return {
    source: "cmdline.txt",
    kernel: `/${kernel}`,
    initramfs: initramfs?.split(",").map((name) => `/${name}`) ?? [],
    // The firmware reads only the first line.
    commandLine: commandLine.split("\n")[0],
  };
}

async function fromExtlinux(volume: BootVolume): Promise<BootEntry | undefined> {
  for (const directory of ["/extlinux", "/boot/extlinux"]) {
    const entry = parseExtlinux((await volume.text(`${directory}/extlinux.conf`)) ?? "");
    if (!entry) continue;
    return {
      source: "extlinux.conf",
      commandLine: entry.append,
      kernel: posix.resolve(directory, entry.kernel),
      initramfs: entry.initramfs.map((path) => posix.resolve(directory, path)),
    };
  }
  return undefined;
}

/** The default entry of an extlinux.conf file. */
export function parseExtlinux(
  text: string,
): { kernel: string; initramfs: string[]; append?: string } | undefined {
  const lines = text.split(/\r?\n/).map((line) => ({ place: "", text: line }));
  const [head, section] = extlinuxMenu({ lines }).filter(({ isOwn }) => isOwn);
  const kernel = field(section, "linux|kernel");
  if (!kernel) return undefined;
  const append = field(section, "append") ?? field(head, "append");
  const initramfs = field(section, "initrd") ?? /(?:^|\s)initrd=(\S+)/.exec(append ?? "")?.[1];
  return { kernel, initramfs: initramfs?.split(",") ?? [], append };
}

/** The lines before the first label, and each entry. The default is the marked one, else the named one, else the first. */
function extlinuxMenu({ lines }: Pick<BootFile, "lines">): MenuEntry[] {
  const all: MenuEntry[] = [{ lines: [] }];
  for (const line of lines) {
    if (/^\s*label\s/i.test(line.text)) all.push({ lines: [] });
    all.at(-1)?.lines.push(line);
  }
  const named = field({ lines: [...lines] }, "default");
  const chosen =
    all
      .slice(1)
      .find((entry) => entry.lines.some(({ text }) => /^\s*menu\s+default\b/i.test(text))) ??
    all.slice(1).find((entry) => field(entry, "label") === named) ??
    all[1];
  return all.map((entry, at) => ({ ...entry, isOwn: at === 0 || entry === chosen || undefined }));
}

function field(entry: MenuEntry | undefined, name: string): string | undefined {
  const pattern = new RegExp(`^\\s*(?:${name})\\s+(.*\\S)`, "i");
  return entry?.lines.map(({ text }) => pattern.exec(text)?.[1]).find(Boolean);
}
