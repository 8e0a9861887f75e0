import { basename } from "node:path";
import type { BootFile, Line } from "./boot-files.js";

/** An entry of a boot menu, or the lines outside the entries. */
export interface MenuEntry {
  readonly lines: Line[];
  /** Whether it is known to be for this image, or for another disk. Undefined if it may be either. */
  readonly isOwn?: boolean;
}

const SECTION = /^### (BEGIN|END) \/etc\/grub\.d\/(\S+)/;
/** The scripts of grub-mkconfig that describe the system in which they run. */
const OWN_SECTION = /^(00_header|05_debian_theme|10_linux|20_linux_xen)$/;

export function grubMenu({ lines, text }: BootFile): MenuEntry[] {
  const chosen = /^\s*(?:set )?default=["']?([^$"'\n]+)/m.exec(text)?.[1]?.trim() ?? "0";
  const entries: MenuEntry[] = [];
  let section: string | undefined;
  let depth = 0;
  let count = 0;
  let isDefault = false;
  for (const line of lines) {
    const [, mark, script] = SECTION.exec(line.text) ?? [];
    if (mark) section = mark === "BEGIN" ? script : undefined;
    const opens = /^\s*(menuentry|submenu)\s/.test(line.text);
    if (opens && depth === 0) {
      isDefault = /^\d+$/.test(chosen) ? count === Number(chosen) : line.text.includes(chosen);
      count++;
    }
    const inEntry = opens || depth > 0;
    const isOwnSection = section === undefined ? !inEntry : OWN_SECTION.test(section);
    const isOwn = isOwnSection || (inEntry && isDefault) || undefined;
    if (opens || depth === 0)
      entries.push({ lines: [], isOwn: section === "30_os-prober" ? false : isOwn });
    entries.at(-1)?.lines.push(line);
    if (inEntry) depth = Math.max(0, depth + braceBalance(line.text));
  }
  // A default entry that hands over to another loader may well find it on another disk.
  const chainloads = ({ text }: Line): boolean => /^\s*chainloader\s/.test(text);
  return entries.map((entry) =>
    entry.lines.some(chainloads) ? { ...entry, isOwn: false } : entry,
  );
}

function braceBalance(text: string): number {
  const code = text.replace(/"[^"]*"|'[^']*'/g, "");
  return code.split("{").length - code.split("}").length;
}

export function extlinuxMenu({ lines, text }: BootFile): MenuEntry[] {
  const labels = [...text.matchAll(/^\s*label\s+(.*\S)/gim)].map(([, label]) => label);
  const named = /^\s*default\s+(.*\S)/im.exec(text)?.[1];
  const chosen = labels.includes(named) ? named : labels[0];
  const entries: MenuEntry[] = [{ lines: [], isOwn: true }];
  for (const line of lines) {
    const label = /^\s*label\s+(.*\S)/i.exec(line.text)?.[1];
    if (label !== undefined) entries.push({ lines: [], isOwn: label === chosen || undefined });
    entries.at(-1)?.lines.push(line);
  }
  return entries;
}

/** The files in loader/entries, which make one menu together. */
export function loaderEntries(files: readonly BootFile[]): MenuEntry[] {
  const settings = files.find(({ path }) => path.endsWith("/loader.conf"))?.text ?? "";
  const chosen = /^\s*default\s+(\S+)/m.exec(settings)?.[1];
  return files
    .filter(({ syntax }) => syntax === "entry")
    .map(({ path, lines }) => ({
      lines: [...lines],
      isOwn: chosen === basename(path) || chosen === basename(path, ".conf") || undefined,
    }));
}

/**
 * Treats each line of a script as a menu entry, since any of them may be the one that takes effect.
 */
export function scriptLines({ lines }: BootFile): MenuEntry[] {
  return lines.map((line) => ({ lines: [line] }));
}
