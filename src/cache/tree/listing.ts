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

/** What `parseListing` reads, as an argument for find's -printf. */
export const FIND_FORMAT = String.raw`%y %m %U %G %D:%i %s %T@ %C@\0/%P\0`;

/** Most files of a scan are only compared, so a stamp is taken apart only when a field is wanted. */
export class Stamped implements FileStatus {
  constructor(readonly stamp: string) {}

  get type(): string {
    return this.stamp.charAt(0);
  }

  get mode(): string {
    return this.field(1);
  }

  get metadata(): string {
    return this.stamp.split(" ", 4).join(" ");
  }

  get inode(): string {
    return this.field(4);
  }

  get size(): number {
    return Number(this.field(5));
  }

  private field(index: number): string {
    let start = 0;
    for (let skipped = 0; skipped < index; skipped++) start = this.stamp.indexOf(" ", start) + 1;
    return this.stamp.slice(start, this.stamp.indexOf(" ", start));
  }
}

export function parseListing(text: string): Map<string, FileStatus> {
  const fields = text.split("\0");
  const listing = new Map<string, FileStatus>();
  for (let at = 1; at < fields.length; at += 2)
    listing.set(fields[at] ?? "", new Stamped(fields[at - 1] ?? ""));
  return listing;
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
