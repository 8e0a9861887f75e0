import MarkdownIt from "markdown-it";
import type { Place } from "../report/errors.js";

export interface Line {
  readonly text: string;
  readonly place: Place;
}

/** The code blocks of a Markdown document that hold scenarios, each as its lines. */
export function codeBlocks(file: string, markdown: string): Line[][] {
  const tokens = new MarkdownIt("commonmark").parse(markdown.replace(/^\uFEFF/, ""), {});
  return tokens
    .filter(
      ({ type, level, info, content }) =>
        level === 0 &&
        (type === "code_block" || (type === "fence" && holdsScenario(info, content))),
    )
    .map(({ type, map, content }) => {
      const first = (map?.[0] ?? 0) + (type === "fence" ? 2 : 1);
      return content
        .replace(/\n$/, "")
        .split("\n")
        .map((text, at) => ({ text, place: { file, line: first + at, column: 1 } }));
    });
}

/** Tells a fenced block of statements from one that only shows a spec or some output. */
function holdsScenario(language: string, content: string): boolean {
  if (/^\s*(yarn|scenario)\b/.test(language)) return true;
  return /^\s*(SCENARIO|GIVEN|WHEN|THEN|AND|ASSUMING|FINALLY|IMPLEMENTS|EXAMPLE|\.\.\.)(\s|$)/.test(
    content,
  );
}
