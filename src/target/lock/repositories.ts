import { createHash } from "node:crypto";
import {
  addressKey,
  addressOf,
  directoryOf,
  formatStanza,
  isSameSuite,
  sortedBy,
  type LockContents,
  type LockedPackage,
  type LockedSource,
} from "./contents.js";

/** Any real Release file is newer, so apt never prefers one of these to it. */
const DATE = "Sat, 01 Jan 2000 00:00:00 UTC";

/** Fills a list that has no locked package. With no version, it cannot be installed. */
const PLACEHOLDER = "Package: vmdb2-ts-placeholder\nArchitecture: all\n";

/** What the repositories would hold if they had only the packages of a lock. */
export class LockedRepositories {
  private readonly texts = new Map<string, string>();
  private readonly packages = new Map<string, LockedPackage>();

  constructor({ sources, packages }: LockContents) {
    // This is the order of Debian's lists, on which the order of installation may depend.
    const ordered = sortedBy(packages, ({ name, version, fields }) => [
      fields.Source?.replace(/ .*/, "") ?? name,
      ...[name, version],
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
  const stanzas = packages.flatMap(({ name, version, architecture, offers, fields, file }) => {
    const offer = offers.find((other) => other.index === index && isSameSuite(other, source));
    if (!offer) return [];
    return formatStanza({
      ...{ Package: name, Version: version, Architecture: architecture, ...fields },
      ...{ Filename: offer.filename, Size: file?.size, SHA256: file?.sha256 },
    });
  });
  return `${stanzas.join("\n") || PLACEHOLDER}\n`;
}

/** The form of an InRelease file. The lock's checksums take the place of a signature. */
function asIfSigned(release: string): string {
  const [start, signature] = ["-----BEGIN PGP SIGNED MESSAGE-----", "PGP SIGNATURE-----"];
  return `${start}\nHash: SHA256\n\n${release}-----BEGIN ${signature}\n\nAAAA\n-----END ${signature}\n`;
}
