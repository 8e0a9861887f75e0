import { unescapeHex } from "../../host/devices/partition-table.js";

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

/** The kernel parameters in a line, which may stand within a quoted setting. The last of each wins. */
export function parameters(line: string): Map<string, string> {
  const parameter =
    /(?<![\w.-])(root|rootdev|mount\.usr|resume|cryptdevice|ROOTPART|RESUME)=((?:"[^"]*"|'[^']*')(?!\S)|[A-Z]+="[^"\s][^"]*"|[^\s;]*)/g;
  const found = [...line.matchAll(parameter)];
  return new Map(found.map(([, name = "", value = ""]) => [name, value.replace(/["']/g, "")]));
}
