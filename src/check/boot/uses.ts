import type { KnownLoader, Line } from "../../loaders/loader.js";
import { fields, parseReference, type Reference } from "../../host/devices/fstab.js";

/** A place where a volume is named. */
export interface Use {
  readonly place: string;
  readonly reference: Reference;
  /**
   * What follows if the image lacks the volume. `vital`: it cannot boot. `resume`: it waits for
   * a swap device. `other`: the volume may well be on another disk.
   */
  readonly role: "vital" | "resume" | "other";
}

const VITAL_POINTS = ["/", "/usr", "/boot"];
const VITAL_PARAMETERS = ["root", "rootdev", "mount.usr", "ROOTPART"];

/** Whether a line of fstab or crypttab lets its disk be absent. */
export function isOptional(text: string): boolean {
  return /\b(nofail|noauto)\b/.test(text);
}

/**
 * The volume that a line of fstab needs. At `ownPoints` the build mounted volumes, so those cannot
 * be on another disk.
 */
export function fstabUses({ place, text }: Line, ownPoints: readonly string[]): Use[] {
  const [source = "", directory = ""] = fields(text);
  const point = directory.replace(/(?<=.)\/+$/, "");
  const reference = referenceOf(source);
  const isNeeded = !isOptional(text) || point === "/" || point === "/usr";
  if (!reference || !isNeeded) return [];
  const isVital = [...VITAL_POINTS, ...ownPoints].includes(point) || reference.value === "";
  return [{ place, reference, role: isVital ? "vital" : "other" }];
}

/** The device-mapper names that fstab mounts as the root, /usr or /boot. */
export function vitalMappings(fstab: readonly Line[]): string[] {
  return fstab.flatMap(({ text }) => {
    const [source = "", point = ""] = fields(text);
    return VITAL_POINTS.includes(point) ? (/^\/dev\/mapper\/(.+)/.exec(source)?.[1] ?? []) : [];
  });
}

export function crypttabUses({ place, text }: Line, vitalNames: readonly string[]): Use[] {
  const [name = "", source = ""] = fields(text);
  const reference = referenceOf(source);
  if (!reference || isOptional(text)) return [];
  return [{ place, reference, role: vitalNames.includes(name) ? "vital" : "other" }];
}

/** The volumes in a kernel's command line, or in a command of the loader. */
export function loaderUses({ place, text }: Line, loader?: KnownLoader): Use[] {
  const search = loader?.search?.(text);
  const sought = search && referenceOf(search.source);
  if (sought) return [{ place, reference: sought, role: search.isRoot ? "vital" : "other" }];
  return [...parameters(text)].flatMap(([name, value]): Use[] => {
    const reference = referenceOf(name === "cryptdevice" ? value.replace(/:.*/, "") : value);
    if (!reference) return [];
    if (name.toLowerCase() === "resume") return [{ place, reference, role: "resume" }];
    return [{ place, reference, role: VITAL_PARAMETERS.includes(name) ? "vital" : "other" }];
  });
}

/** The kernel parameters in a line, which may stand within a quoted setting. The last of each wins. */
function parameters(line: string): Map<string, string> {
  const parameter =
    /(?<![\w.-])(root|rootdev|mount\.usr|resume|cryptdevice|ROOTPART|RESUME)=((?:"[^"]*"|'[^']*')(?!\S)|[A-Z]+="[^"\s][^"]*"|[^\s;]*)/g;
  const found = [...line.matchAll(parameter)];
  return new Map(found.map(([, name = "", value = ""]) => [name, value.replace(/["']/g, "")]));
}

/** What a variable or a command will give cannot be known. */
function referenceOf(source: string): Reference | undefined {
  return /[$`]/.test(source) ? undefined : parseReference(source);
}
