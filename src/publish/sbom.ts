import { randomUUID } from "node:crypto";

/** What an image says of itself. */
export interface Inventory {
  /** The text of dpkg's status file. */
  readonly status: string;
  readonly osRelease: string;
}

export interface SbomOptions {
  readonly name: string;
  readonly toolVersion: string;
  /** For a reproducible document. */
  readonly fixed?: { readonly uuid: string; readonly epoch: number };
}

/** The installed packages, as SPDX 2.3. */
export function spdx(
  systems: readonly Inventory[],
  { name, toolVersion, fixed }: SbomOptions,
): object {
  const packages = systems.flatMap(packagesOf).map((entry, index) => ({
    SPDXID: `SPDXRef-${index + 1}-${entry.name.replace(/[^a-z\d.-]/gi, "-")}`,
    ...entry,
  }));
  return {
    spdxVersion: "SPDX-2.3",
    dataLicense: "CC0-1.0",
    SPDXID: "SPDXRef-DOCUMENT",
    name,
    documentNamespace: `urn:uuid:${fixed?.uuid ?? randomUUID()}`,
    creationInfo: {
      created: new Date(fixed ? fixed.epoch * 1000 : Date.now()).toISOString().replace(/\.\d+/, ""),
      creators: [`Tool: vmdb2-ts-${toolVersion}`],
    },
    packages,
    relationships: packages.map(({ SPDXID }) => ({
      spdxElementId: "SPDXRef-DOCUMENT",
      relationshipType: "DESCRIBES",
      relatedSpdxElement: SPDXID,
    })),
  };
}

function packagesOf({ status, osRelease }: Inventory) {
  const release = (name: string): string | undefined =>
    new RegExp(`^${name}="?([^"\n]+)`, "m").exec(osRelease)?.[1];
  const vendor = release("ID") ?? "debian";
  const version = release("VERSION_ID") ?? release("VERSION_CODENAME");
  // A purl keeps the colon of an epoch as it is.
  const encode = (text: string): string => encodeURIComponent(text).replaceAll("%3A", ":");
  return status.split(/\n\n+/).flatMap((paragraph) => {
    const field = (name: string): string =>
      new RegExp(`^${name}: (.*)`, "m").exec(paragraph)?.[1] ?? "";
    if (!/ (installed|triggers-\w+)$/.test(field("Status"))) return [];
    const qualifiers = `arch=${encode(field("Architecture"))}${version ? `&distro=${encode(`${vendor}-${version}`)}` : ""}`;
    const purl = `pkg:deb/${encode(vendor)}/${encode(field("Package"))}@${encode(field("Version"))}?${qualifiers}`;
    return {
      name: field("Package"),
      versionInfo: field("Version"),
      supplier: field("Maintainer")
        ? `Organization: ${field("Maintainer").replace(/<(.*?)>.*/, "($1)")}`
        : "NOASSERTION",
      downloadLocation: "NOASSERTION",
      filesAnalyzed: false,
      summary: field("Description"),
      sourceInfo: `built from the source package ${field("Source") || field("Package")}`,
      externalRefs: [
        { referenceCategory: "PACKAGE-MANAGER", referenceType: "purl", referenceLocator: purl },
      ],
    };
  });
}
