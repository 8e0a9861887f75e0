import { messageOf, type Place, type Problem } from "../report/errors.js";
import { didYouMean } from "../report/suggest.js";
import type { Line } from "./blocks.js";

export const KINDS = ["ASSUMING", "GIVEN", "WHEN", "THEN", "FINALLY"] as const;
export type Kind = (typeof KINDS)[number];

export interface Statement {
  readonly kind: Kind;
  text: string;
  readonly place: Place;
}

export interface Scenario {
  readonly name: string;
  readonly place: Place;
  readonly statements: Statement[];
}

export interface Implementation {
  readonly kind: Kind;
  readonly pattern: RegExp;
  readonly script: string;
  readonly place: Place;
}

export interface Suite {
  readonly scenarios: Scenario[];
  readonly implementations: Implementation[];
  readonly problems: Problem[];
}

/** Reads the blocks of all of a suite's files, in order. A scenario may span blocks and files. */
export function parseSuite(blocks: readonly (readonly Line[])[]): Suite {
  const suite: Suite = { scenarios: [], implementations: [], problems: [] };
  const pending = blocks.map((block) => block.toReversed()).reverse();
  // Returns the unread lines of the current block, last first. It moves on past a finished block,
  // so an IMPLEMENTS or EXAMPLE on the last line of a block applies to the next block.
  const unreadLines = (): Line[] => {
    while (pending.at(-1)?.length === 0) pending.pop();
    return pending.at(-1) ?? [];
  };

  for (let line; (line = unreadLines().pop());) {
    const { text: excerpt, place } = line;
    const fail = (message: string, hint?: string): void =>
      void suite.problems.push({ severity: "error", message, hint, place, excerpt });
    const [keyword = "", ...words] = excerpt.trim().split(/\s+/);
    const text = words.join(" ");
    const statements = suite.scenarios.at(-1)?.statements;
    const previous = statements?.at(-1);
    const kind = keyword === "AND" ? previous?.kind : KINDS.find((name) => name === keyword);

    if (keyword === "") continue;
    else if (keyword === "EXAMPLE") unreadLines().length = 0;
    else if (keyword === "SCENARIO") suite.scenarios.push({ name: text, place, statements: [] });
    else if (keyword === "IMPLEMENTS") {
      const body = [];
      for (
        const block = unreadLines();
        block.length > 0 && !block.at(-1)?.text.startsWith("IMPLEMENTS");
      )
        body.push(block.pop()?.text);
      try {
        suite.implementations.push({ ...parseImplements(words), script: body.join("\n"), place });
      } catch (error) {
        fail(messageOf(error));
      }
    } else if (keyword === "..." && previous) previous.text += ` ${text}`;
    else if (kind && statements) statements.push({ kind, text, place });
    else if (kind) fail(`${keyword} comes before any SCENARIO`);
    else if (keyword === "AND" || keyword === "...")
      fail(`${keyword} has no statement to continue`);
    else
      fail(
        `unknown keyword "${keyword}"`,
        didYouMean(
          keyword,
          ["SCENARIO", ...KINDS, "AND", "IMPLEMENTS", "EXAMPLE"],
          "the keywords are",
        ),
      );
  }
  return suite;
}

function parseImplements([first, ...words]: readonly string[]): Pick<
  Implementation,
  "kind" | "pattern"
> {
  const kind = KINDS.find((name) => name === first);
  if (!kind || words.length === 0)
    throw new Error(`IMPLEMENTS takes one of ${KINDS.join(", ")}, and then a regular expression`);
  return { kind, pattern: new RegExp(fromPython(words.join(" ")), "iy") };
}

/** Translates a pattern from Python's syntax, which Yarn uses, into JavaScript's. */
function fromPython(source: string): string {
  const spellings: Record<string, string> = {
    "\\A": "^",
    "\\Z": "$",
    "(?P<": "(?<",
    "[]": "[\\]",
    "[^]": "[^\\]",
    "{,": "{0,",
  };
  return source
    .replace(/^\(\?[aimsu]+\)/, "")
    .replace(/\\.|\(\?P<|\(\?P=(\w+)\)|\[\^?\]|\{,(?=\d+\})/g, (found, name?: string) =>
      name ? `\\k<${name}>` : (spellings[found] ?? found),
    );
}
