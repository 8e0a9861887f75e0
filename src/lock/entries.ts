import { idOf, isSameList, labelOf, PACKAGE_FIELDS, pickFields } from "./contents.js";
import type { LockedPackage, Place } from "./contents.js";

/** Stands for the SHA-256 of a file that is never fetched, if its list has none. */
export const UNKNOWN_SUM = "0".repeat(64);

/** Packages by their SHA-256; or by their label, if no file was seen. */
export type Entries = Map<string, LockedPackage>;

/** A list's stanza as a lock keeps it. Undefined if neither it nor `sum` gives the file's SHA-256. */
export function entryOf(
  stanza: string,
  { uri, suite, index }: Place,
  sum?: string,
): (LockedPackage & Required<Pick<LockedPackage, "file">>) | undefined {
  const { SHA256 = sum, Size, Filename } = pickFields(stanza, ["SHA256", "Size", "Filename"]);
  if (!SHA256 || !Filename) return undefined;
  return {
    ...idOf(stanza),
    file: { sha256: SHA256.toLowerCase(), size: Number(Size) },
    offers: [{ uri, suite, index, filename: Filename }],
    fields: pickFields(stanza, PACKAGE_FIELDS),
    systems: [],
  };
}

/** Adds an entry of one list, or only its offer if another list has offered the same file. */
export function addOffer(entries: Entries, entry: ReturnType<typeof entryOf>): void {
  if (!entry) return;
  const key = entry.file.sha256 === UNKNOWN_SUM ? labelOf(entry) : entry.file.sha256;
  const earlier = entries.get(key);
  if (!earlier?.offers.length) return void entries.set(key, entry);
  const added = entry.offers.filter(
    (own) => !earlier.offers.some((other) => isSameList(other, own)),
  );
  entries.set(key, { ...earlier, offers: [...earlier.offers, ...added] });
}
