import type { Mount } from "../../storage/volume.js";
import { eachLine, type KnownLoader, type MenuEntry } from "../../loaders/loader.js";
import type { SystemFile } from "./boot-files.js";
import type { Reference } from "../../host/devices/fstab.js";
import { crypttabUses, fstabUses, loaderUses, vitalMappings, type Use } from "./uses.js";

type IsKnown = (reference: Reference) => boolean;

const BOOTS_LINUX = /^\s*(linux\w*|kernel)\s|\b(root|rootdev|ROOTPART)=/;

export interface Findings {
  readonly faults: string[];
  readonly warnings: string[];
}

/** Finds the volumes that a system's boot files name and its image lacks. `mounts` are the system's. */
export function checkNames(
  files: readonly SystemFile[],
  mounts: readonly Mount[],
  isKnown: IsKnown,
): Findings {
  const filesOf = (wanted: SystemFile["kind"]) => files.filter(({ kind }) => kind === wanted);
  const linesOf = (kind: SystemFile["kind"]) => filesOf(kind).flatMap(({ lines }) => lines);
  const points = mounts.map(({ path }) => path);
  const stack = mounts.flatMap(({ volume }) => volume.stack());
  const mappings = [
    ...stack.flatMap(({ mapping }) => mapping?.name ?? []),
    ...vitalMappings(linesOf("fstab")),
  ];
  const loaders = new Set(files.flatMap(({ kind }) => (typeof kind === "string" ? [] : kind)));
  const uses = [
    ...linesOf("fstab").flatMap((line) => fstabUses(line, points)),
    ...linesOf("crypttab").flatMap((line) => crypttabUses(line, mappings)),
    ...linesOf("cmdline").flatMap((line) => loaderUses(line)),
    ...[...loaders].flatMap((loader) => {
      const menus = loader.menus?.(filesOf(loader)) ?? filesOf(loader).map(eachLine);
      return menus.flatMap((menu) => menuUses(loader, menu, isKnown));
    }),
  ];

  // A resume device that fstab does not know either is the build machine's, and delays each boot.
  const isInFstab = ({ value }: Reference): boolean =>
    linesOf("fstab").some(({ text }) => text.includes(value));
  const isFault = ({ role, reference }: Use): boolean =>
    role === "vital" || (role === "resume" && !isInFstab(reference));
  const absent = uses.filter(({ reference }) => !isKnown(reference));
  return {
    faults: describe(absent.filter(isFault)),
    warnings: describe(absent.filter((use) => !isFault(use))),
  };
}

/**
 * The volumes that a menu names. Entries may name other disks, as long as one entry boots this
 * image.
 */
function menuUses(loader: KnownLoader, menu: readonly MenuEntry[], isKnown: IsKnown): Use[] {
  const entries = menu.map(({ lines, isOwn }) => ({
    isOwn,
    uses: lines.flatMap((line) => loaderUses(line, loader)),
    hasKernel: lines.some(({ text }) => BOOTS_LINUX.test(text)),
  }));
  const isWhole = (uses: readonly Use[]): boolean =>
    uses.every(({ role, reference }) => role !== "vital" || isKnown(reference));
  const canBoot = entries.some(({ hasKernel, uses }) => hasKernel && isWhole(uses));
  return entries.flatMap(({ isOwn, hasKernel, uses }) => {
    if (isOwn || (isOwn === undefined && hasKernel && !canBoot)) return uses;
    // An empty name cannot mean another disk.
    return uses.map((use): Use => (use.reference.value ? { ...use, role: "other" } : use));
  });
}

/** One sentence for each volume and file, since a menu names the same volume many times. */
function describe(uses: readonly Use[]): string[] {
  const sentences = new Map<string, string>();
  for (const { place, reference } of uses) {
    const { kind, value } = reference;
    const shown = kind.endsWith("LABEL") ? `${kind} "${value}"` : `UUID ${value}`;
    const what = value ? `the ${shown}, which is not in the image` : `a volume by an empty ${kind}`;
    const key = `${place.replace(/:\d+$/, "")} ${what}`;
    if (!sentences.has(key)) sentences.set(key, `${place} names ${what}`);
  }
  return [...sentences.values()];
}
