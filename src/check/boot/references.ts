import { unescapeHex } from "../../host/devices/partition-table.js";
import { unescapeOctal } from "../../host/devices/mount-table.js";

export type IdKind = "UUID" | "PARTUUID" | "LABEL" | "PARTLABEL";

/** A volume, as a configuration file names it. */
export interface Reference {
  readonly kind: IdKind;
  readonly value: string;
}

const TAG = /^(UUID|PARTUUID|LABEL|PARTLABEL)=(.*)$/s;
const LINK = /^\/dev\/disk\/by-(uuid|partuuid|label|partlabel)\/(.*)$/s;

/** Reads `UUID=...` or `/dev/disk/by-label/...`. Undefined for a device, or a variable's value. */
export function parseReference(source: string): Reference | undefined {
  const [, kind, text = ""] = TAG.exec(source) ?? LINK.exec(source) ?? [];
  if (!kind || /[$`]/.test(text)) return undefined;
  const value = unescapeHex(text).replace(/\/PARTNROFF=.*/, "");
  return { kind: kind.toUpperCase() as IdKind, value };
}

/** Splits a line at blanks and semicolons outside quotes, and drops the quotes. */
export function words(line: string): string[] {
  const found = line.match(/(?:"[^"]*"|'[^']*'|\\.|[^\s;])+/g) ?? [];
  return found.map((word) => word.replace(/["']/g, "").replaceAll("\\ ", " "));
}

/** The fields of a line of fstab or crypttab. */
export function fields(line: string): string[] {
  const found = line.match(/(?:"[^"]*"|\S)+/g) ?? [];
  return found.map((field) => unescapeOctal(field.replace(/=(["'])(.*)\1$/, "=$2")));
}

/** The kernel parameters in a line, which may stand within a quoted setting. The last of each wins. */
export function parameters(line: string): Map<string, string> {
  const parameter =
    /(?<![\w.-])(root|rootdev|mount\.usr|resume|cryptdevice|ROOTPART|RESUME)=((?:"[^"]*"|'[^']*')(?!\S)|[A-Z]+="[^"\s][^"]*"|[^\s;]*)/g;
  const found = [...line.matchAll(parameter)];
  return new Map(found.map(([, name = "", value = ""]) => [name, value.replace(/["']/g, "")]));
}

/** What a GRUB `search` or `cryptomount` command looks for, and whether it becomes GRUB's root. */
export function grubSearch(line: string): { reference: Reference; isRoot: boolean } | undefined {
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

  const reference = parseReference(`${kind}=${operands[0] ?? bare.at(-1) ?? ""}`);
  const setsOther = rest.some((word) => /^--set=(?!root$)/.test(word));
  const variable = bare.length > 1 ? bare.find((word) => word !== operands[0]) : "root";
  return reference && { reference, isRoot: !setsOther && variable === "root" };
}
