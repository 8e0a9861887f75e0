import { BuildError, type ImageFiles } from "vmdb2-ts";
import { sourcesFile, type Index } from "./indexes.js";

const DIRECTORY = "/etc/apt/preferences.d";
/** The first line of each file, by which a later step finds the pins of earlier ones. */
const HEADING = /^# The source (\S+) has the priority (-?\d+)\.$/m;

const pinFile = (name: string): string => `${DIRECTORY}/${name}.pref`;
const heading = (name: string, priority: number): string =>
  `# The source ${name} has the priority ${priority}.\n`;

/** Notes a source's priority, or that it has none, for `renewPins`. */
export async function startPin(files: ImageFiles, name: string, priority?: number): Promise<void> {
  if (priority !== undefined) await files.write(pinFile(name), heading(name, priority));
  else if (HEADING.test((await files.read(pinFile(name))) ?? "")) await files.remove(pinFile(name));
}

/**
 * Writes each source's pin so that it matches no other source. apt cannot pin an address: only a
 * server's name, or what a Release file says. So a new source may change the pin of an earlier one.
 */
export async function renewPins(files: ImageFiles, indexes: readonly Index[]): Promise<void> {
  const pinned = new Map<string, { name: string; priority: number }>();
  for (const entry of await files.list(DIRECTORY)) {
    const [, name, priority] =
      HEADING.exec((await files.read(`${DIRECTORY}/${entry}`)) ?? "") ?? [];
    if (name) pinned.set(sourcesFile(name), { name, priority: Number(priority) });
  }
  for (const [file, { name, priority }] of pinned) {
    const own = indexes.filter((index) => index.file === file);
    const others = indexes.filter((index) => pinned.get(index.file)?.priority !== priority);
    const stanzas = [...new Set(pinsFor(name, own, others))].map(
      (pin) => `Package: *\nPin: ${pin}\nPin-Priority: ${priority}\n`,
    );
    const text = heading(name, priority) + stanzas.join("\n");
    if (text !== (await files.read(pinFile(name)))) await files.write(pinFile(name), text);
  }
}

function pinsFor(name: string, own: readonly Index[], others: readonly Index[]): string[] {
  // The server's name is the better choice, since no other repository can claim it.
  const neighbour = others.find((other) => own.some(({ site }) => site === other.site));
  if (!neighbour) return own.map(({ site }) => `origin "${site}"`);

  const fetched = own.flatMap(({ release }) => (release ? [Object.entries(release)] : []));
  const matches = ({ release }: Index): boolean =>
    fetched.some((fields) =>
      fields.every(([letter, value]) => release?.[letter]?.toLowerCase() === value.toLowerCase()),
    );
  // A Release file that says nothing of itself, as is usual in a flat repository, matches any other.
  const isNameless = fetched.length === 0 || fetched.some((fields) => fields.length === 0);
  const twin = isNameless ? neighbour : [neighbour, ...others].find(matches);
  if (twin)
    throw new BuildError(`the priority of "${name}" would also apply to a source in ${twin.file}`, {
      key: "priority",
      hint: `apt tells sources on one server apart only by their Release files, so give that of "${name}" an Origin or a Label of its own`,
    });
  // A pin has no way to quote a comma, but it takes wildcards.
  const term = ([letter, value]: [string, string]): string =>
    `${letter}=${value.replace(/[^\w .:+-]/g, "*")}`;
  return fetched.map((fields) => `release ${fields.map(term).join(",")}`);
}
