import { unescape } from "node:querystring";

/** The fields of a stanza, in order. */
export type Fields = Readonly<Record<string, string>>;

/** What a lock keeps of a Release file: all that pins, and apt's choice of lists, depend on. */
export const RELEASE_FIELDS = [
  ...["Origin", "Label", "Suite", "Version", "Codename", "NotAutomatic", "ButAutomaticUpgrades"],
  ...["No-Support-for-Architecture-all", "Architectures", "Components"],
];

/** What a lock keeps of a package's entry in a list: all that decides what is installed, and when. */
export const PACKAGE_FIELDS = [
  ...["Source", "Priority", "Section", "Essential", "Important", "Protected", "Build-Essential"],
  ...["Task", "Multi-Arch", "Installed-Size", "Provides", "Pre-Depends", "Depends", "Recommends"],
  ...["Suggests", "Enhances", "Conflicts", "Breaks", "Replaces"],
];

/** One suite of a repository. */
export interface Suite {
  /** The repository's address, with no password and no final slash. */
  readonly uri: string;
  readonly suite: string;
}

export interface LockedSource extends Suite {
  readonly release: Fields;
  /** The lists that apt had of it, such as `main/binary-amd64/Packages`. */
  readonly indexes: readonly string[];
  /** Whether it served a bootstrap step that names no mirror. */
  readonly isDefault: boolean;
  /** For each list in which it matters, the order that `orderIn` found. */
  readonly orders: Readonly<Record<string, readonly string[]>>;
}

/** One list of a suite. */
export interface Place extends Suite {
  readonly index: string;
}

/** A list that offers a package. */
export interface Offer extends Place {
  /** The package file's path in the repository. */
  readonly filename: string;
}

export interface PackageId {
  readonly name: string;
  readonly version: string;
  readonly architecture: string;
}

export interface LockedPackage extends PackageId {
  /** Undefined if the build never saw the package's file. */
  readonly file?: { readonly sha256: string; readonly size: number };
  /** Empty if the package came from no server. */
  readonly offers: readonly Offer[];
  readonly fields: Fields;
  /** The systems that have it at the end, counted from 1 in the order of their mount steps. */
  readonly systems: readonly number[];
}

/** A file that is no package. */
export interface LockedFile {
  /** A download's address, or a tarball's file name. It is only for people to read. */
  readonly name: string;
  readonly sha256: string;
}

/** What a lock says. */
export interface LockContents {
  readonly sources: readonly LockedSource[];
  readonly packages: readonly LockedPackage[];
  /** The packages that a command only named, as to purge or hold them. Their files are not needed. */
  readonly named: readonly LockedPackage[];
  readonly downloads: readonly LockedFile[];
  readonly tarballs: readonly LockedFile[];
}

/** How messages name a package. It tells packages apart, too. */
export function labelOf({ name, version, architecture }: PackageId): string {
  return `${name} ${version} (${architecture})`;
}

export function withoutLogin(address: string): string {
  return address.replace(/^([\w+]+:\/\/)[^/]*@/, "$1");
}

/** A text that is equal for all spellings of an address. */
export function addressKey(address: string): string {
  return unescape(withoutLogin(address))
    .replace(/(?<!:)\/(\.?\/)+/g, "/")
    .replace(/\/$/, "");
}

/** The address of the directory that has a suite's Release file, with its final slash. */
export function directoryOf({ uri, suite }: Suite): string {
  return suite.endsWith("/") ? `${uri}/${suite === "/" ? "" : suite}` : `${uri}/dists/${suite}/`;
}

export function isSameSuite(a: Suite, b: Suite): boolean {
  return addressKey(directoryOf(a)) === addressKey(directoryOf(b));
}

export function isSameList(a: Place, b: Place): boolean {
  return a.index === b.index && isSameSuite(a, b);
}

/** The name of the source package that a package was built from. */
export function sourceOf({ name, fields }: LockedPackage): string {
  return fields.Source?.replace(/ .*/, "") ?? name;
}

export function addressOf({ uri, filename }: Offer): string {
  // apt encodes an address itself, unless it has a percent sign.
  const parts = filename.split("/");
  return [uri, ...(filename.includes("%") ? parts.map(encodeURIComponent) : parts)].join("/");
}

/** Those of the fields `names` that a stanza has, each on one line. */
export function pickFields(stanza: string, names: readonly string[]): Fields {
  const lines = stanza.replace(/\r?\n[ \t]+/g, " ").matchAll(/^([\w-]+):(.*)/gm);
  const all = new Map([...lines].map(([, name = "", value = ""]) => [name.toLowerCase(), value]));
  return Object.fromEntries(
    names.flatMap((name) => {
      const value = all
        .get(name.toLowerCase())
        ?.replace(/\p{Cc}/gu, " ")
        .trim();
      return value ? [[name, value]] : [];
    }),
  );
}

export function idOf(stanza: string): PackageId {
  const fields = pickFields(stanza, ["Package", "Version", "Architecture"]);
  const { Package: name = "", Version = "", Architecture: architecture = "" } = fields;
  // dpkg drops an epoch of 0.
  return { name: name.toLowerCase(), version: Version.replace(/^0+:(?!.*:)/, ""), architecture };
}

/** A stanza's text. A list gets a line for each item, and an empty value is left out. */
export function formatStanza(
  fields: Readonly<Record<string, string | number | readonly string[] | undefined>>,
): string {
  const lines = Object.entries(fields).flatMap(([name, value = ""]) => {
    if (typeof value !== "object") return value === "" ? [] : `${name}: ${value}\n`;
    return value.length > 0 ? `${name}:\n${value.map((item) => ` ${item}\n`).join("")}` : [];
  });
  return lines.join("");
}

/** Sorts by code units, so that the order does not depend on the locale. */
export function sortedBy<T>(items: readonly T[], keyOf: (item: T) => readonly string[]): T[] {
  const keyed = items.map((item) => ({ item, key: keyOf(item).join("\0") }));
  return keyed
    .sort((a, b) => Number(a.key > b.key) - Number(a.key < b.key))
    .map(({ item }) => item);
}
