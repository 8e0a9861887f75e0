import { BuildError } from "../report/errors.js";
import {
  isSameSuite,
  PACKAGE_FIELDS,
  RELEASE_FIELDS,
  type LockContents,
  type LockedFile,
  type LockedPackage,
  type LockedSource,
  type Offer,
} from "./contents.js";
import { FORMAT_NAME, FORMAT_VERSION, LOCAL } from "./format.js";
import { Stanza } from "./stanza.js";

const KINDS = ["Repository", "Tarball", "Download", "Package", "Named"];
const SUITE = String.raw`https?://[^\s/@]+(/\S*)? \S+`;
const INDEX = String.raw`(\w[\w.+-]*/)*Packages`;
const NAME = String.raw`[a-z\d][\w+.-]*`;

/** Throws unless `text` says that it is a lock, in a format that this release reads. */
export function checkFormat(text: string, file: string): void {
  const lines = text.split(/\r?\n/);
  const first = lines.findIndex((line) => !/^(#|\s*$)/.test(line));
  const place = `${file}:${Math.max(first, 0) + 1}`;
  const [, version] = new RegExp(`^Format: ${FORMAT_NAME} (\\d+)$`).exec(lines[first] ?? "") ?? [];
  if (version === undefined)
    throw new BuildError(`${place}: this is no lock: it must start with "Format: ${FORMAT_NAME}"`, {
      hint: "name another file; or remove this one, and the build writes it",
    });
  if (Number(version) < 1 || Number(version) > FORMAT_VERSION)
    throw new BuildError(
      `${place}: the lock has format ${version}, and this vmdb2-ts reads only up to ${FORMAT_VERSION}`,
      { hint: "use a newer vmdb2-ts" },
    );
}

/** Reads a lock. Names from it become parts of paths, so each must have its usual form. */
export function parseLock(text: string, file: string): LockContents {
  checkFormat(text, file);
  const [header, ...stanzas] = Stanza.split(text, file);
  header?.rest(["Format"]);
  const unknown = stanzas.find(({ kind }) => !KINDS.includes(kind));
  if (unknown) throw unknown.error(`a stanza must start with one of: ${KINDS.join(", ")}`);
  const all = (wanted: string): Stanza[] => stanzas.filter(({ kind }) => kind === wanted);
  const sources = all("Repository").map(readSource);
  return {
    sources,
    tarballs: all("Tarball").map(readFile),
    downloads: all("Download").map(readFile),
    packages: all("Package").map((stanza) => readPackage(stanza, sources)),
    named: all("Named").map((stanza) => readPackage(stanza, sources)),
  };
}

function readSource(stanza: Stanza): LockedSource {
  const wanted = "an http or https address without a password, and a suite";
  const [uri = "", suite = ""] = stanza
    .value("Repository", new RegExp(`^${SUITE}$`), wanted)
    .split(" ");
  const indexes = stanza.lines("Indexes", new RegExp(`^${INDEX}$`), "paths of Packages files");
  const order = new RegExp(String.raw`^${INDEX}( \??${NAME})+$`);
  const lines = stanza.lines("Order", order, "the path of a Packages file, and names of packages");
  const words = lines.map(({ text }) => text.split(" "));
  return {
    orders: Object.fromEntries(words.map(([index = "", ...names]) => [index, names])),
    uri,
    suite,
    isDefault: stanza.has("Default-Mirror") && !!stanza.value("Default-Mirror", /^yes$/, '"yes"'),
    indexes: indexes.map(({ text }) => text),
    release: stanza.rest(["Repository", "Default-Mirror", "Indexes", "Order"], RELEASE_FIELDS),
  };
}

function readFile(stanza: Stanza): LockedFile {
  stanza.rest([stanza.kind, "SHA256"]);
  return { name: stanza.value(stanza.kind, /./, "a name"), sha256: readSum(stanza) };
}

function readPackage(stanza: Stanza, sources: readonly LockedSource[]): LockedPackage {
  const id = {
    name: stanza.value(stanza.kind, new RegExp(`^${NAME}$`), "a package's name"),
    version: stanza.value("Version", /^\w[\w.+~:-]*$/, "a package's version"),
    architecture: stanza.value("Architecture", /^[a-z\d][a-z\d-]*$/, "an architecture"),
  };
  const offers = readOffers(stanza, sources);
  const hasFile = offers.length > 0 || stanza.has("SHA256");
  const systems = stanza.value("Systems", /^(none|\d+( \d+)*)$/, 'numbers, or "none"');
  const taken = [stanza.kind, "Version", "Architecture", "From", "SHA256", "Size", "Systems"];
  return {
    ...id,
    offers,
    file: hasFile
      ? { sha256: readSum(stanza), size: Number(stanza.value("Size", /^\d{1,15}$/, "a number")) }
      : undefined,
    systems: systems.match(/\d+/g)?.map(Number) ?? [],
    fields: stanza.rest(taken, PACKAGE_FIELDS),
  };
}

function readOffers(stanza: Stanza, sources: readonly LockedSource[]): Offer[] {
  const pattern = new RegExp(`^(${LOCAL}|${SUITE} ${INDEX} .+)$`);
  const lines = stanza.lines("From", pattern, `"${LOCAL}", or an address, suite, list and file`);
  if (lines.length === 0) throw stanza.error('"From" is missing');
  return lines
    .filter(({ text }) => text !== LOCAL)
    .map(({ text, number }) => {
      const [uri = "", suite = "", index = "", ...name] = text.split(" ");
      const offer = { uri, suite, index, filename: name.join(" ") };
      if (sources.some((source) => isSameSuite(source, offer) && source.indexes.includes(index)))
        return offer;
      throw stanza.error(`no "Repository" stanza has the list ${index} of ${uri} ${suite}`, number);
    });
}

function readSum(stanza: Stanza): string {
  return stanza.value("SHA256", /^[\da-f]{64}$/, "64 hexadecimal digits");
}
