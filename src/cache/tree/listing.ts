/** What a scan tells of one file. */
export interface FileStatus {
  /** find's letter for it: f, d, l and so on. */
  readonly type: string;
  /** In octal. */
  readonly mode: string;
  /** Its type, mode, owner and group. */
  readonly metadata: string;
  /** The same for all hard links to it. */
  readonly inode: string;
  readonly size: number;
  /** Differs between two scans if the file was changed in any way. */
  readonly stamp: string;
}

/**
 * The files of a tree. A path starts with a slash, and has one character for each byte, since
 * names need not be UTF-8.
 */
export type Listing = ReadonlyMap<string, FileStatus>;

export function compare(before: Listing, after: Listing): { changed: string[]; removed: string[] } {
  const hasChanged = (path: string): boolean => after.get(path)?.stamp !== before.get(path)?.stamp;
  return {
    changed: [...after.keys()].filter(hasChanged).sort(),
    removed: [...before.keys()].filter((path) => !after.has(path)).sort(),
  };
}

/** Those of `paths` whose type is one of these letters. */
export function ofType(listing: Listing, types: string, paths: Iterable<string>): string[] {
  return [...paths].filter((path) => types.includes(listing.get(path)?.type ?? "?"));
}

/** A listing's path as text, for a message. */
export function shown(path: string): string {
  return Buffer.from(path, "latin1").toString();
}
