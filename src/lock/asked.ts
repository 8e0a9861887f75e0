import { addOffer, entryOf, UNKNOWN_SUM } from "./entries.js";
import type { Entries } from "./entries.js";
import type { LockedPackage, Place } from "./contents.js";
import { orderIn, rivalsAmong, selectedBy, wordsOf } from "./mentions.js";

/** Keeps track of what apt's command lines have named, so that a lock's lists know it too. */
export class Asked {
  /** Each word, and how many of the packages that it selects matter. */
  private readonly words = new Map<string, "one" | "all">();
  private readonly named: Entries = new Map();

  /** Returns whether the command has words that are new. */
  add(command: readonly string[]): boolean {
    const wanted = command.some((word) => word.endsWith("apt-mark")) ? "all" : "one";
    const isNew = (word: string): boolean => !["all", wanted].includes(this.words.get(word) ?? "");
    const fresh = wordsOf(command).filter(isNew);
    for (const word of fresh) this.words.set(word, wanted);
    return fresh.length > 0;
  }

  search(list: Buffer, place: Place): void {
    for (const stanza of selectedBy(list, this.words))
      addOffer(this.named, entryOf(stanza, place, UNKNOWN_SUM));
  }

  /** The packages that were only named. One that was fetched, in any version, is known already. */
  beyond(locked: readonly LockedPackage[]): LockedPackage[] {
    const fetched = namesOf(locked);
    return [...this.named.values()].filter(({ name }) => !fetched.has(name));
  }

  /** A word that no stanza has may still be known to apt, from another package's relations. */
  orderIn(list: Buffer, locked: readonly LockedPackage[]): string[] {
    const entries = [...locked, ...this.named.values()];
    const known = namesOf(entries);
    const unknown = [...this.words.keys()].filter((word) => !known.has(word));
    return orderIn(list, [...new Set([...rivalsAmong(entries), ...unknown])]);
  }
}

/** The names of those that a list offers. */
function namesOf(entries: readonly LockedPackage[]): Set<string> {
  return new Set(entries.filter(({ offers }) => offers.length > 0).map(({ name }) => name));
}
