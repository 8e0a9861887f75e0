import { BuildError } from "../report/errors.js";
import { didYouMean } from "../report/suggest.js";
import {
  idOf,
  isSameList,
  labelOf,
  sourceOf,
  type LockContents,
  type LockedPackage,
  type Place,
} from "./contents.js";
import { entryOf } from "./entries.js";
import { findStanzas } from "./lists.js";
import { namesIn } from "./mentions.js";

/** One list of packages, as its server has it today. */
export interface TodaysList extends Place {
  readonly list: Buffer;
}

/**
 * The work of --update-package. The build obeys the lock, in which today's versions of a few
 * packages have taken the place of the old ones, and writes the new lock from what it installs.
 */
export class Renewal {
  /** The named packages, the others from the same source packages, and what those newly need. */
  private readonly renewed: Set<string>;
  private readonly locked: Set<string>;

  constructor(
    private readonly names: readonly string[],
    private readonly old: LockContents,
    file: string,
  ) {
    const all = old.packages.map(({ name }) => name);
    const unknown = names.find((name) => !all.includes(name));
    if (unknown !== undefined)
      throw new BuildError(`${file} has no package "${unknown}" to update`, {
        hint: didYouMean(unknown, [...new Set(all)], "it has"),
      });
    const sources = old.packages.filter(({ name }) => names.includes(name)).map(sourceOf);
    const siblings = old.packages.filter((entry) => sources.includes(sourceOf(entry)));
    this.renewed = new Set(siblings.map(({ name }) => name));
    this.locked = new Set([
      ...all,
      ...old.packages.flatMap(({ fields }) => namesIn(fields.Provides)),
    ]);
  }

  /** The contents with what `lists` offer of the renewed packages, in place of what they did offer. */
  amend(contents: LockContents, lists: readonly TodaysList[]): LockContents {
    const fresh: LockedPackage[] = [];
    for (let wanted = new Set(this.renewed); wanted.size > 0;) {
      const found = lists.flatMap((list) => entriesIn(list, wanted));
      fresh.push(...found);
      wanted = new Set(found.flatMap((entry) => this.newNeedsOf(entry)));
      for (const name of wanted) this.renewed.add(name);
    }
    const kept = contents.packages.flatMap((entry) => {
      if (!this.renewed.has(entry.name) || entry.offers.length === 0) return entry;
      const offers = entry.offers.filter((offer) => !lists.some((list) => isSameList(list, offer)));
      return offers.length > 0 ? { ...entry, offers } : [];
    });
    const named = contents.named.filter(({ name }) => !this.renewed.has(name));
    return { ...contents, named, packages: [...kept, ...fresh] };
  }

  /** A line for each named package that has kept its version, though `offered` had another. */
  heldBack(offered: LockContents, installed: LockContents): string[] {
    const labels = ({ packages }: LockContents, name: string): string[] =>
      packages.filter((entry) => entry.name === name).map(labelOf);
    return this.names.flatMap((name) => {
      const isNew = (label: string): boolean => !labels(this.old, name).includes(label);
      const other = labels(offered, name).find(isNew);
      return other && !labels(installed, name).some(isNew) ? `apt did not take ${other}` : [];
    });
  }

  /** What an old version recommended in vain is not wanted now either. */
  private newNeedsOf({ name, fields }: LockedPackage): string[] {
    const before = this.old.packages.filter((entry) => entry.name === name);
    const declined = before.flatMap((entry) => namesIn(entry.fields.Recommends));
    const isSettled = (other: string): boolean => this.locked.has(other) || this.renewed.has(other);
    const groups = (field = ""): string[][] => field.split(",").map(namesIn);
    const recommended = groups(fields.Recommends).filter(
      ([first = ""]) => !declined.includes(first),
    );
    return [...groups(fields["Pre-Depends"]), ...groups(fields.Depends), ...recommended]
      .filter((choices) => !choices.some(isSettled))
      .flatMap((choices) => choices.slice(0, 1));
  }
}

function entriesIn({ list, ...place }: TodaysList, names: ReadonlySet<string>): LockedPackage[] {
  return findStanzas(list, "Package", (name) => names.has(name)).map((stanza) => {
    const entry = entryOf(stanza, place);
    if (entry) return entry;
    throw new BuildError(`${place.uri} gives no SHA256 for ${labelOf(idOf(stanza))}`, {
      hint: "use --update-lock instead",
    });
  });
}
