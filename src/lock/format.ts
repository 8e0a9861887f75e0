import {
  formatStanza,
  sortedBy,
  type LockContents,
  type LockedFile,
  type LockedPackage,
  type LockedSource,
} from "./contents.js";

export const FORMAT_NAME = "vmdb2-ts lock";
export const FORMAT_VERSION = 2;
/** What `From` says of a package that came from no server. */
export const LOCAL = "local";

/** The text of a lock. It does not depend on the order of the contents. */
export function formatLock({
  sources,
  packages,
  named,
  downloads,
  tarballs,
}: LockContents): string {
  const files = (kind: string, list: readonly LockedFile[]): string[] =>
    sortedBy(list, ({ name, sha256 }) => [name, sha256]).map(({ name, sha256 }) =>
      formatStanza({ [kind]: name, SHA256: sha256 }),
    );
  return [
    `# Renew this file with --update-lock.\nFormat: ${FORMAT_NAME} ${FORMAT_VERSION}\n`,
    ...sortedBy(sources, ({ uri, suite }) => [uri, suite]).map(formatSource),
    ...files("Tarball", tarballs),
    ...files("Download", downloads),
    ...inOrder(packages).map((entry) => formatPackage("Package", entry)),
    ...inOrder(named).map((entry) => formatPackage("Named", entry)),
  ].join("\n");
}

function inOrder(packages: readonly LockedPackage[]): LockedPackage[] {
  return sortedBy(packages, ({ name, architecture, version, file }) => [
    ...[name, architecture, version],
    file?.sha256 ?? "",
  ]);
}

function formatSource({ uri, suite, release, indexes, isDefault, orders }: LockedSource): string {
  const lines = Object.entries(orders).filter(([, words]) => words.length > 0);
  return formatStanza({
    Repository: `${uri} ${suite}`,
    "Default-Mirror": isDefault ? "yes" : undefined,
    ...release,
    Indexes: indexes.toSorted(),
    Order: lines.map((line) => line.flat().join(" ")).sort(),
  });
}

function formatPackage(kind: "Package" | "Named", entry: LockedPackage): string {
  const offers = entry.offers.map(
    ({ uri, suite, index, filename }) => `${uri} ${suite} ${index} ${filename}`,
  );
  return formatStanza({
    [kind]: entry.name,
    Version: entry.version,
    Architecture: entry.architecture,
    From: offers.length > 0 ? offers.sort() : LOCAL,
    SHA256: entry.file?.sha256,
    Size: entry.file?.size,
    Systems: entry.systems.join(" ") || "none",
    ...entry.fields,
  });
}
