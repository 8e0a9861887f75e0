import type { ImageFiles } from "../files/files.js";

export const SOURCES_LIST = "/etc/apt/sources.list";
const PARTS = "/etc/apt/sources.list.d";

/** One line of a .list file, or one stanza of a .sources file. */
export interface SourceEntry {
  /** The file that holds it. */
  readonly path: string;
  readonly urls: readonly string[];
  readonly suites: readonly string[];
}

/** The image's apt sources that are enabled, in the order in which apt reads them. */
export async function readSources(files: ImageFiles): Promise<SourceEntry[]> {
  const entries = [];
  for (const path of await sourceFiles(files)) {
    const text = ((await files.read(path)) ?? "").replace(/^#.*\n?/gm, "");
    const found = path.endsWith(".list") ? fromLines(text) : fromStanzas(text);
    entries.push(...found.map((entry) => ({ ...entry, path })));
  }
  return entries;
}

/** All that the files of sources hold, as one text. */
export async function sourceTexts(files: ImageFiles): Promise<string> {
  const paths = await sourceFiles(files);
  return JSON.stringify(await Promise.all(paths.map((path) => files.read(path))));
}

async function sourceFiles(files: ImageFiles): Promise<string[]> {
  const parts = (await files.list(PARTS)).filter((name) => /\.(list|sources)$/.test(name));
  return [SOURCES_LIST, ...parts.map((name) => `${PARTS}/${name}`)];
}

function fromLines(text: string): Omit<SourceEntry, "path">[] {
  const lines = text.matchAll(/^[ \t]*deb(?:-src)?[ \t]+(?:\[.*?\][ \t]*)?(\S+)[ \t]+(\S+)/gm);
  return [...lines].map(([, url = "", suite = ""]) => ({ urls: [url], suites: [suite] }));
}

function fromStanzas(text: string): Omit<SourceEntry, "path">[] {
  const enabled = text.split(/\n\s*\n/).filter((stanza) => !/^Enabled:\s*no/im.test(stanza));
  return enabled.map((stanza) => {
    const words = (field: string): string[] =>
      new RegExp(`^${field}:(.*(?:\\n[ \\t].*)*)`, "im").exec(stanza)?.[1]?.match(/\S+/g) ?? [];
    return { urls: words("URIs"), suites: words("Suites") };
  });
}
