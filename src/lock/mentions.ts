import { findStanzas } from "./lists.js";
import { pickFields, type LockedPackage } from "./contents.js";

// A lock's lists are far shorter than the real ones. This finds what else of them apt would miss.

const RELATION =
  /^(Package|(?:Pre-)?Depends|Recommends|Suggests|Enhances|Conflicts|Breaks|Replaces|Provides):/;
const NAME = /^[a-z\d][a-z\d+.-]*$/;
const PATTERN = /^[^?~].*[*?[$|]|^[*[^]/;

/** What a command line of apt may mean as names of packages, or as patterns for them. */
export function wordsOf(command: readonly string[]): string[] {
  if (command.some((word) => /(^|\/)apt-config$/.test(word))) return [];
  // A final plus or minus is either part of the name, or says to install or remove it.
  const words = command
    .filter((word) => !word.includes("::"))
    .flatMap((word) => [word, word.replace(/[+-]$/, "")])
    .map((word) => word.replace(/[:=/].*/, ""));
  return [...new Set(words)].filter((word) => NAME.test(word) || PATTERN.test(word));
}

/** The stanzas that a word selects. To remove packages one match is enough, but not to hold them. */
export function selectedBy(list: Buffer, words: ReadonlyMap<string, "one" | "all">): string[] {
  if (words.size === 0) return [];
  const names = [...words.keys()].filter((word) => NAME.test(word));
  const matches = [...words]
    .filter(([word]) => !NAME.test(word))
    .flatMap(([word, wanted]) => {
      const [asGlob, asRegex] = expressionsOf(word).map((expression) =>
        findStanzas(list, "Package", (name) => expression.test(name)),
      );
      return (asGlob?.length ? asGlob : (asRegex ?? [])).slice(0, wanted === "one" ? 1 : Infinity);
    });
  const real = findStanzas(list, "Package", (name) => words.has(name));
  const virtual = names.filter(
    (name) => !real.some((text) => text.startsWith(`Package: ${name}\n`)),
  );
  const provides = (value: string): boolean =>
    namesIn(value).some((name) => virtual.includes(name));
  return [...real, ...matches, ...findStanzas(list, "Provides", provides)];
}

/** The packages that provide a name which another provides too. apt has to choose among those. */
export function rivalsAmong(packages: readonly Pick<LockedPackage, "name" | "fields">[]): string[] {
  const providers = new Map<string, Set<string>>();
  for (const { name, fields } of packages)
    for (const provided of namesIn(fields.Provides))
      providers.set(provided, (providers.get(provided) ?? new Set<string>()).add(name));
  return [...new Set([...providers.values()].flatMap((own) => (own.size > 1 ? [...own] : [])))];
}

/**
 * Says in which order a list first mentions these names, as "?NAME", and has their stanzas, as
 * "NAME". Of two equal providers, apt takes the one that it met first.
 */
export function orderIn(list: Buffer, names: readonly string[]): string[] {
  const events = names.flatMap((name) => {
    let first: number | undefined;
    for (const { at, field } of mentionsOf(list, name)) {
      const end = list.indexOf("\n\n", at);
      const stanza = () => list.toString("utf8", at, end < 0 ? undefined : end);
      if (field === "Package" && pickFields(stanza(), ["Version"]).Version)
        return [
          ...(first === undefined ? [] : [{ at: first, word: `?${name}` }]),
          { at, word: name },
        ];
      first ??= at;
    }
    return first === undefined ? [] : [{ at: first, word: `?${name}` }];
  });
  return events.sort((a, b) => a.at - b.at).map(({ word }) => word);
}

/** The names in a field such as Depends, without their versions and architectures. */
export function namesIn(field = ""): string[] {
  return field.match(/(?<=(?:^|[,|])\s*)[^\s,|:(]+/g) ?? [];
}

function* mentionsOf(list: Buffer, name: string): Generator<{ at: number; field: string }> {
  for (let at = list.indexOf(name); at >= 0; at = list.indexOf(name, at + 1)) {
    const around = String.fromCharCode(list[at - 1] ?? 0, list[at + name.length] ?? 0);
    if (!/^[ ,|][ ,|:(\r\n]$/.test(around)) continue;
    const line = list.toString("latin1", list.lastIndexOf("\n", at) + 1, at);
    const [, field] = RELATION.exec(line) ?? [];
    if (field && /[:,|]\s*$/.test(line)) yield { at, field };
  }
}

/** apt tries a pattern as a glob, and then as a regular expression. */
function expressionsOf(word: string): RegExp[] {
  const glob = word
    .replace(/[.+^$|()]/g, "\\$&")
    .replaceAll("?", ".")
    .replaceAll("*", ".*");
  return [`^${glob}$`, word].flatMap((source) => {
    try {
      return new RegExp(source);
    } catch {
      return [];
    }
  });
}
