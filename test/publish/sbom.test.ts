import { spdx } from "../../src/publish/sbom.js";
import { expect, test } from "../support/index.js";

const installed = (name, version, source) =>
  `Package: ${name}\nStatus: install ok installed\nArchitecture: arm64\nVersion: ${version}\n${source ? `Source: ${source}\n` : ""}`;
const status = [
  installed("apt", "2.6.1"),
  installed("libssl3", "3.0.11-1", "openssl"),
  installed("bsdutils", "1:2.38.1-5+b1", "util-linux (2.38.1-5)"),
].join("\n");
const system = (version) => ({ status, osRelease: `ID=debian\nVERSION_ID="${version}"\n` });
const options = { name: "a.img", toolVersion: "1" };

test("each package names its source, for Trivy in sourceInfo and for Grype in the purl", () => {
  const packages = spdx([system(12)], options).packages.slice(0, 3);
  expect(packages.map(({ sourceInfo }) => sourceInfo)).toEqual([
    "built package from: apt 2.6.1",
    "built package from: openssl 3.0.11-1",
    "built package from: util-linux 2.38.1-5",
  ]);
  expect(packages.map(({ externalRefs }) => externalRefs[0].referenceLocator)).toEqual([
    "pkg:deb/debian/apt@2.6.1?arch=arm64&distro=debian-12",
    "pkg:deb/debian/libssl3@3.0.11-1?arch=arm64&distro=debian-12&upstream=openssl",
    "pkg:deb/debian/bsdutils@1:2.38.1-5%2Bb1?arch=arm64&distro=debian-12&upstream=util-linux%402.38.1-5",
  ]);
});

test("the document describes each operating system, which contains its own packages", () => {
  const { packages, relationships } = spdx([system(12), system(13)], options);
  const related = (from, type) =>
    relationships
      .filter((link) => link.spdxElementId === from && link.relationshipType === type)
      .map((link) => packages.find(({ SPDXID }) => SPDXID === link.relatedSpdxElement));
  const systems = related("SPDXRef-DOCUMENT", "DESCRIBES");
  expect(systems).toMatchObject([
    { SPDXID: "SPDXRef-OperatingSystem-1", name: "debian", versionInfo: "12" },
    { SPDXID: "SPDXRef-OperatingSystem-2", name: "debian", versionInfo: "13" },
  ]);
  for (const { SPDXID, versionInfo } of systems)
    expect(
      related(SPDXID, "CONTAINS").map((entry) => entry.externalRefs[0].referenceLocator),
    ).toEqual(Array(3).fill(expect.stringContaining(`distro=debian-${versionInfo}`)));
  expect(new Set(packages.map(({ SPDXID }) => SPDXID)).size).toBe(8);
});
