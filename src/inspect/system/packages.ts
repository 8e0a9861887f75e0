import { decode, readFile, type Node } from "../../storage/read/tree.js";
import { DPKG_STATUS, parseStatus } from "../../host/files/dpkg-status.js";
import { fieldOf } from "../../host/files/control-field.js";

export interface Package {
  readonly name: string;
  readonly version: string;
  readonly architecture: string;
  /** Its Installed-Size, in bytes. */
  readonly size: number;
  /** The MD5 of each of its configuration files as it was shipped, by path. */
  readonly conffiles: ReadonlyMap<string, string>;
}

/** The packages whose files dpkg has unpacked, in the order of their names. */
export async function readPackages(root: Node): Promise<Package[]> {
  const packages = parseStatus(await readFile(root, DPKG_STATUS)).map(({ stanza }) => {
    const field = (name: string): string => decode(fieldOf(stanza, name).trimEnd());
    const list = /^Conffiles:.*((?:\n .*)*)/m.exec(stanza)?.[1] ?? "";
    const conffiles = [...list.matchAll(/^ (.+) ([\da-f]{32})\b/gm)];
    return {
      name: field("Package"),
      version: field("Version"),
      architecture: field("Architecture"),
      size: (Number(field("Installed-Size")) || 0) * 1024,
      conffiles: new Map(conffiles.map(([, path = "", md5 = ""]) => [path, md5])),
    };
  });
  return packages.sort((a, b) => Number(a.name > b.name) - Number(a.name < b.name));
}

/** Orders two versions as dpkg does. Negative if `a` is the older. */
export function compareVersions(a: string, b: string): number {
  const [first, second] = [partsOf(a), partsOf(b)];
  return first.reduce((order, part, index) => order || comparePart(part, second[index] ?? ""), 0);
}

/** The epoch, the upstream version and the revision. */
function partsOf(version: string): string[] {
  const [, epoch = "", upstream = "", revision = ""] =
    /^(?:(\d+):)?(.*?)(?:-([^-]*))?$/s.exec(version) ?? [];
  return [epoch, upstream, revision];
}

function comparePart(a: string, b: string): number {
  const [first, second] = [[...a.matchAll(/(\D*)(\d*)/g)], [...b.matchAll(/(\D*)(\d*)/g)]];
  for (let index = 0; index < Math.max(first.length, second.length); index++) {
    const [, text = "", number = ""] = first[index] ?? [];
    const [, otherText = "", otherNumber = ""] = second[index] ?? [];
    for (let at = 0; at < Math.max(text.length, otherText.length); at++) {
      const order = weightOf(text[at]) - weightOf(otherText[at]);
      if (order) return order;
    }
    const order = Number(BigInt(number) - BigInt(otherNumber));
    if (order) return order;
  }
  return 0;
}

/** A tilde sorts before the end of the text, and letters before other characters. */
function weightOf(character: string | undefined): number {
  if (character === undefined) return 0;
  if (character === "~") return -1;
  return character.charCodeAt(0) + (/[a-z]/i.test(character) ? 0 : 256);
}
