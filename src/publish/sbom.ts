import { randomUUID } from "node:crypto";
import { fieldOf } from "../host/files/control-field.js";
import { parseStatus } from "../host/files/dpkg-status.js";

/** The files of a system from which its SBOM is made. */
export interface Inventory {
  /** The text of dpkg's status file. */
  readonly status: string;
  readonly osRelease: string;
}

export interface SbomOptions {
  readonly name: string;
  readonly toolVersion: string;
  /** The document's id and time, if the build is reproducible. */
  readonly fixed?: { readonly uuid: string; readonly epoch: number };
}

/**
 * The installed packages, as SPDX 2.3. Debian's advisories name source packages and releases, so
 * both are stated in the forms that Grype and Trivy read.
 */
export function spdx(
  inventories: readonly Inventory[],
  { name, toolVersion, fixed }: SbomOptions,
): object {
  let count = 0;
  const systems = inventories.map(({ status, osRelease }, index) => {
    const release = releaseOf(osRelease);
    const installed = packagesOf(status, release).map((entry) => ({
      SPDXID: `SPDXRef-${++count}-${entry.name.replace(/[^a-z\d.-]/gi, "-")}`,
      ...entry,
    }));
    return { system: operatingSystem(release, index + 1), installed };
  });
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
    packages: systems.flatMap(({ system, installed }) => [...installed, system]),
    relationships: systems.flatMap(({ system, installed }) => [
      relationship("SPDXRef-DOCUMENT", "DESCRIBES", system.SPDXID),
      ...installed.map(({ SPDXID }) => relationship(system.SPDXID, "CONTAINS", SPDXID)),
    ]),
  };
}

interface Release {
  readonly vendor: string;
  readonly version?: string;
}

function releaseOf(osRelease: string): Release {
  const field = (name: string): string | undefined =>
    new RegExp(`^${name}=["']?([^"'\n]+)`, "m").exec(osRelease)?.[1];
  return {
    vendor: field("ID") ?? "debian",
    version: field("VERSION_ID") ?? field("VERSION_CODENAME"),
  };
}

/**
 * The entry for the system itself. Trivy finds it by its id's prefix, and picks advisories by its
 * name and version.
 */
function operatingSystem({ vendor, version }: Release, number: number) {
  return {
    SPDXID: `SPDXRef-OperatingSystem-${number}`,
    name: vendor,
    versionInfo: version,
    downloadLocation: "NOASSERTION",
    filesAnalyzed: false,
  };
}

function relationship(spdxElementId: string, relationshipType: string, relatedSpdxElement: string) {
  return { spdxElementId, relationshipType, relatedSpdxElement };
}

function packagesOf(status: string, { vendor, version }: Release) {
  // A purl keeps the colon of an epoch as it is.
  const encode = (text: string): string => encodeURIComponent(text).replaceAll("%3A", ":");
  return parseStatus(status).flatMap(({ stanza, isConfigured }) => {
    if (!isConfigured) return [];
    const field = (name: string): string => fieldOf(stanza, name);
    // dpkg states the source's name, and its version, only where they differ from the package's.
    const [, source, ownVersion] = /^(\S+)(?: +\((.+)\))?/.exec(field("Source")) ?? [];
    const upstream = ownVersion ? `${source ?? ""}@${ownVersion}` : source;
    const qualifiers = [
      `arch=${encode(field("Architecture"))}`,
      version && `distro=${encode(`${vendor}-${version}`)}`,
      upstream && `upstream=${encode(upstream)}`,
    ].filter(Boolean);
    const purl = `pkg:deb/${encode(vendor)}/${encode(field("Package"))}@${encode(field("Version"))}?${qualifiers.join("&")}`;
    return {
      name: field("Package"),
      versionInfo: field("Version"),
      supplier: field("Maintainer")
        ? `Organization: ${field("Maintainer").replace(/<(.*?)>.*/, "($1)")}`
        : "NOASSERTION",
      downloadLocation: "NOASSERTION",
      filesAnalyzed: false,
      summary: field("Description"),
      sourceInfo: `built package from: ${source ?? field("Package")} ${ownVersion ?? field("Version")}`,
      externalRefs: [
        { referenceCategory: "PACKAGE-MANAGER", referenceType: "purl", referenceLocator: purl },
      ],
    };
  });
}
