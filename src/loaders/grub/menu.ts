import type { BootFile, Line, MenuEntry } from "../loader.js";
import { basename, dirname } from "node:path";
import type { BootEntry, BootVolume } from "../loader.js";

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

/** What a GRUB `search` or `cryptomount` command looks for, and whether it becomes GRUB's root. */
export function grubSearch(line: string): { source: string; isRoot: boolean } | undefined {
  const [command = "", ...rest] = words(line.replace(/\s#.*/, ""));
  const has = (...options: string[]): boolean => rest.some((word) => options.includes(word));
  // These options may take their value as the next word.
  const takesValue = /^(--hint[\w-]*|-h|--set|-s)$/;
  const bare = rest.filter((word) => !word.startsWith("-"));
  const operands = rest.filter(
    (word, at) => !word.startsWith("-") && !takesValue.test(rest[at - 1] ?? ""),
  );

  let kind;
  if (command === "search.fs_uuid" || (command === "cryptomount" && has("-u"))) kind = "UUID";
  else if (command === "search.fs_label") kind = "LABEL";
  else if (command === "search" && has("--fs-uuid", "-u")) kind = "UUID";
  else if (command === "search" && has("--label", "-l")) kind = "LABEL";
  else return undefined;

  const source = `${kind}=${operands[0] ?? bare.at(-1) ?? ""}`;
  const setsOther = rest.some((word) => /^--set=(?!root$)/.test(word));
  const variable = bare.length > 1 ? bare.find((word) => word !== operands[0]) : "root";
  return { source, isRoot: !setsOther && variable === "root" };
}

/** Splits a line at blanks and semicolons outside quotes, and drops the quotes. */
function words(line: string): string[] {
  const found = line.match(/(?:"[^"]*"|'[^']*'|\\.|[^\s;])+/g) ?? [];
  return found.map((word) => word.replace(/["']/g, "").replaceAll("\\ ", " "));
}

/** The first kernel in GRUB's menu, if it lies on the menu's own volume. */
export async function firstGrubEntry(volume: BootVolume): Promise<BootEntry | undefined> {
  for (const source of ["/boot/grub/grub.cfg", "/grub/grub.cfg"]) {
    const entry = /^\s*linux\s+(\/\S+)(.*)(?:\n\s*echo.*)?(?:\n\s*initrd\s+(.*))?/m;
    const [, kernel, commandLine = "", initramfs = ""] =
      entry.exec((await volume.text(source)) ?? "") ?? [];
    if (kernel && volume.list(dirname(kernel)).includes(basename(kernel)))
      return {
        source,
        kernel,
        initramfs: initramfs.match(/\S+/g) ?? [],
        commandLine: commandLine.replace(/\$\w+/g, "").trim(),
      };
  }
  return undefined;
}
