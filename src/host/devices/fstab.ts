import { unescapeOctal } from "./mount-table.js";
import { unescapeHex } from "./partition-table.js";

/** The fields of a line of fstab or crypttab. A comment has none. */
export function fields(line: string): string[] {
  const found = /^\s*#/.test(line) ? [] : (line.match(/(?:"[^"]*"|[^ \t\r])+/g) ?? []);
  return found.map((field) => unescapeOctal(field.replace(/=(["'])(.*)\1$/, "=$2")));
}

export type IdKind = "UUID" | "PARTUUID" | "LABEL" | "PARTLABEL";

/** A volume, as a configuration file names it. */
export interface Reference {
  readonly kind: IdKind;
  readonly value: string;
}

const TAG = /^(UUID|PARTUUID|LABEL|PARTLABEL)=(.*)$/s;
const LINK = /^\/dev\/disk\/by-(uuid|partuuid|label|partlabel)\/(.*)$/s;

/** Reads `UUID=...` or `/dev/disk/by-label/...`. Undefined for a device. */
export function parseReference(source: string): Reference | undefined {
  const [, kind, text = ""] = TAG.exec(source) ?? LINK.exec(source) ?? [];
  if (!kind) return undefined;
  const value = unescapeHex(text).replace(/\/PARTNROFF=.*/, "");
  return { kind: kind.toUpperCase() as IdKind, value };
}
