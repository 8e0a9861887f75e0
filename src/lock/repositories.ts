import { createHash } from "node:crypto";
import {
  addressKey,
  addressOf,
  directoryOf,
  formatStanza,
  isSameList,
  sortedBy,
  sourceOf,
  type LockContents,
  type LockedPackage,
  type LockedSource,
} from "./contents.js";

/** Any real Release file is newer, so apt never prefers one of these to it. */
const DATE = "Sat, 01 Jan 2000 00:00:00 UTC";

/** A stanza that makes a name known to apt. With no version, it cannot be installed. */
const stub = (name: string): string => `Package: ${name}\nArchitecture: all\n`;

/** What the repositories would hold if they had only the packages of a lock. */
export class LockedRepositories {
  private readonly texts = new Map<string, string>();
  private readonly packages = new Map<string, LockedPackage>();

  constructor(contents: LockContents) {
    this.load(contents);
  }

  /** Replaces all that they hold. */
  load({ sources, packages, named }: LockContents): void {
    this.texts.clear();
    this.packages.clear();
    // This is the order of Debian's lists, on which the order of installation may depend.
    const ordered = sortedBy([...packages, ...named], (entry) => [
      sourceOf(entry),
      entry.name,
      entry.version,
    ]);
    for (const source of sources) this.addSource(source, ordered);
    for (const entry of packages)
      for (const offer of entry.offers) this.packages.set(addressKey(addressOf(offer)), entry);
  }

  /** The Release file or the list of packages at an address. */
  text(address: string): string | undefined {
    return this.texts.get(addressKey(address));
  }

  packageAt(address: string): LockedPackage | undefined {
    return this.packages.get(addressKey(address));
  }

  private addSource(source: LockedSource, packages: readonly LockedPackage[]): void {
    const put = (path: string, text: string): unknown =>
      this.texts.set(addressKey(directoryOf(source) + path), text);
    // apt would warn of a list that it wants and the Release file lacks, but skips an empty one.
    const lists = new Map(possibleIndexes(source).map((index) => [index, ""]));
    for (const index of source.indexes) lists.set(index, listOf(source, index, packages));
    const sums = [...lists].map(([index, text]) => {
      put(index, text);
      return `${sha256Of(text)} ${Buffer.byteLength(text)} ${index}`;
    });
    const release = formatStanza({ ...source.release, Date: DATE, SHA256: sums });
    put("Release", release);
    put("InRelease", asIfSigned(release));
  }
}

export function sha256Of(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}

function possibleIndexes({ suite, release }: LockedSource): string[] {
  if (suite.endsWith("/")) return ["Packages"];
  const words = (text = ""): string[] => text.replaceAll("updates/", "").match(/\S+/g) ?? [];
  return words(release.Components).flatMap((component) =>
    words(release.Architectures).map((name) => `${component}/binary-${name}/Packages`),
  );
}

/** It is never empty, since apt is to have each list that it had when the lock was written. */
function listOf(source: LockedSource, index: string, packages: readonly LockedPackage[]): string {
  const stanzaOf = ({ name, version, architecture, offers, fields, file }: LockedPackage) => {
    const offer = offers.find((other) => isSameList(other, { ...source, index }));
    if (!offer) return [];
    return formatStanza({
      ...{ Package: name, Version: version, Architecture: architecture, ...fields },
      ...{ Filename: offer.filename, Size: file?.size, SHA256: file?.sha256 },
    });
  };
  const order = source.orders[index] ?? [];
  const stanzas = [
    ...order.flatMap((word) =>
      word.startsWith("?")
        ? stub(word.slice(1))
        : packages.filter(({ name }) => name === word).flatMap(stanzaOf),
    ),
    ...packages.filter(({ name }) => !order.includes(name)).flatMap(stanzaOf),
  ];
  return `${stanzas.join("\n") || stub("vmdb2-ts-placeholder")}\n`;
}

/** The form of an InRelease file. The lock's checksums take the place of a signature. */
function asIfSigned(release: string): string {
  const [start, signature] = ["-----BEGIN PGP SIGNED MESSAGE-----", "PGP SIGNATURE-----"];
  return `${start}\nHash: SHA256\n\n${release}-----BEGIN ${signature}\n\nAAAA\n-----END ${signature}\n`;
}
