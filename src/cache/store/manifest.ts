import type { Flags } from "../tree/flags.js";
import type { Lineage } from "../lineage.js";

export const MANIFEST_VERSION = 3;
/** Manifests without a version were made by unsound rules, and are never applied. */
export const SOUND_VERSIONS = [2, MANIFEST_VERSION];

/** What an entry is, and when it applies. Paths are the image's, with each byte as one character. */
export interface Manifest {
  readonly version?: number;
  readonly id: string;
  readonly title: string;
  /** What the key was made of, each under the words that explain a miss. */
  readonly ingredients: Readonly<Record<string, string>>;
  /** The tree that the step started from; for a tarball, the tree in it, if that is known. */
  readonly lineage?: Lineage;
  /** Those of the lineage's files that the step read or wrote. */
  readonly used: readonly string[];
  /** Those of the lineage's files that the step replaced or removed. */
  readonly overwritten: readonly string[];
  /** Whether the step looked at the package lists, other than to make its `choice`. */
  readonly usedLists?: boolean;
  /** A digest of what apt chose to do. */
  readonly choice?: string;
  readonly removed: readonly string[];
  /** Files that each machine must have its own of, and that are therefore not in the archive. */
  readonly renewals: readonly Renewal[];
  /** Those of the whole tree, after the step. */
  readonly flags: Flags;
  /** The directories in the archive that had extended attributes before the step. */
  readonly marked?: { readonly paths: readonly string[]; readonly digest: string };
  /** What the step did in /run. The archive is in base64. */
  readonly runtime?: { readonly removed: readonly string[]; readonly archive: string };
  /** Why the result was not kept. Such an entry only explains the next miss. */
  readonly refusal?: string;
}

/** A file that is made anew on each hit. Without a template, its package's own tool makes it. */
export interface Renewal {
  readonly path: string;
  readonly template?: {
    readonly parts: readonly TemplatePart[];
    readonly mode: number;
    readonly uid: number;
    readonly gid: number;
  };
}

/** Text; the id or password hash that a place held before the step; or a new id of some kind. */
export type TemplatePart =
  string | { readonly earlier: string } | { readonly fresh: string; readonly number: number };

/** The manifest of an entry that changes nothing. */
export function emptyManifest(id: string, title: string): Manifest {
  const changes = { used: [], overwritten: [], removed: [], renewals: [], flags: {} };
  return { version: MANIFEST_VERSION, id, title, ingredients: {}, ...changes };
}
