import type { Root } from "vmdb2-ts";

/** One list of packages that the system's sources name. */
export interface Index {
  /** The file of sources that names it. */
  readonly file: string;
  /** The server's name, which a pin calls the origin. It is empty for a local directory. */
  readonly site: string;
  readonly component?: string;
  /** What a pin can match in its Release file, by letter. Undefined if apt has not fetched it. */
  readonly release?: Readonly<Record<string, string>>;
}

const LETTERS = { o: "Origin", l: "Label", a: "Suite", n: "Codename", c: "Component" };

export function sourcesFile(name: string): string {
  return `/etc/apt/sources.list.d/${name}.sources`;
}

/** Asks the system's apt for its lists of packages. */
export async function indexesOf(root: Root): Promise<Index[]> {
  const list = async (...options: string[]): Promise<Map<string, string>[]> => {
    const command = ["apt-get", "indextargets", ...options, "Created-By: Packages"];
    const { stdout } = await root.run(command, { capture: true });
    return stdout
      .split("\n\n")
      .filter((text) => text.trim())
      .map(fieldsOf);
  };
  const fetched = await list();
  return (await list("--no-release-info")).map((fields) => {
    const full = fetched.find((other) => other.get("URI") === fields.get("URI"));
    // A suite with a codename may be renamed, as "stable" is at each release.
    if (full?.get("Codename")) full.delete("Suite");
    const known = Object.entries(LETTERS).map(
      ([letter, name]) => [letter, full?.get(name) ?? ""] as const,
    );
    return {
      file: fields.get("Sourcesentry")?.replace(/:\d+$/, "") ?? "",
      site: /:\/\/(?:[^/]*@)?\[?([^\]/]*?)\]?(?::\d+)?\//.exec(fields.get("URI") ?? "")?.[1] ?? "",
      component: fields.get("Component"),
      release: full && Object.fromEntries(known.filter(([, value]) => value)),
    };
  });
}

function fieldsOf(paragraph: string): Map<string, string> {
  return new Map(
    [...paragraph.matchAll(/^([\w-]+): (.*)/gm)].map(([, name = "", value = ""]) => [name, value]),
  );
}
