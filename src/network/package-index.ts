import { createReadStream } from "node:fs";

/** The stanzas of a Packages file, by the package's name. */
export type PackageIndex = ReadonlyMap<string, string>;

/** Reads the wanted stanzas of a Packages file. Of several versions, the last is kept. */
export async function readIndex(
  file: string,
  isWanted: (name: string) => boolean,
): Promise<PackageIndex> {
  const index = new Map<string, string>();
  const add = (stanza: string): void => {
    const name = /^Package: (\S+)/m.exec(stanza)?.[1];
    if (name && isWanted(name)) index.set(name, stanza);
  };
  let rest = "";
  for await (const chunk of createReadStream(file, "latin1") as AsyncIterable<string>) {
    const stanzas = (rest + chunk).split("\n\n");
    rest = stanzas.pop() ?? "";
    stanzas.forEach(add);
  }
  add(rest);
  return index;
}
