import type { SpecError } from "../report/errors.js";
import type { Findings } from "./findings.js";
import { findLookalike } from "./lookalikes.js";
import type { Scalar } from "./node.js";
import type { Source } from "./source.js";

/** What stands before a value: the indentation, a list's dash, and a key with its colon and spaces. */
const STRUCTURE =
  /^[\s\p{Cf}\p{Pd}\u2212\u2022]*(?:[\p{L}\p{Cf}\p{Pd}\p{Pi}\p{Pf}\d_]+[\s\p{Cf}]*[:\uff1a][\s\p{Cf}]*)?/u;
/** A line whose value is a block of text on the lines below it. */
const BLOCK_START = /^( *(?:- +)*)(?:[^#]*: +)?[|>][-+\d]* *(?:#.*)?$/;
/** A space or an invisible character at an end of a value, or where YAML wants a plain space. */
const MISPLACED =
  /^[\s\p{Cf}]|(?<=^-|:)[^\S \t\n]|[\s\p{Cf}]$|[^\S \t\n](?=#)|(?<=[ -~])\p{Cf}(?=[ -~])/u;

/** For a spec that cannot be read, finds the damage that copying it from elsewhere has done. */
export function pasteDamage(source: Source): SpecError | undefined {
  let blockColumn = Infinity;
  let next = 0;
  for (const line of source.text.split("\n")) {
    const offset = next;
    next += line.length + 1;
    const indent = line.search(/[^ ]/);
    if (indent < 0 || indent > blockColumn) continue;
    blockColumn = BLOCK_START.exec(line)?.[1]?.length ?? Infinity;
    if (/^\s*(```|~~~)/.test(line)) {
      const hint = "delete the fence lines, and any text outside them";
      return source.fatal(offset, "this line is a Markdown code fence, not part of a spec", hint);
    }
    const found = findLookalike(STRUCTURE.exec(line)?.[0] ?? "");
    if (found) {
      const message = `this line holds ${found.name}, which YAML takes for text`;
      return source.fatal(
        offset + found.index,
        message,
        `${found.remedy}, here and on other lines`,
      );
    }
  }
  return undefined;
}

/** Warns of a look-alike that has become part of an unquoted key or value. Returns whether it did. */
export function warnOfLookalike(node: Scalar, findings: Findings): boolean {
  const { text } = node;
  const inCurlyQuotes = /^[\u2018-\u201f]/.test(text) && /[\u2018-\u201f"']$/.test(text);
  const found = findLookalike(inCurlyQuotes ? text.charAt(0) : (MISPLACED.exec(text)?.[0] ?? ""));
  if (!found) return false;
  findings.add("warning", node, `${found.name} is read as part of the text`, {
    hint: `${found.remedy}; if it is meant, put the text in straight quotes`,
  });
  return true;
}

/**
 * Notes an unusual space or an invisible character. It is only a note, since prose may need one.
 */
export function noteInvisible(node: Scalar, written: string, findings: Findings): void {
  noteMatch(node, /[^\S \t\n]|(?<![^\n -~])\p{Cf}(?![^\n -~])/u, written, findings);
}

/** Notes curly quotes and typographic dashes in a script, which a shell treats as plain text. */
export function noteScriptPunctuation(node: Scalar, findings: Findings): void {
  const commands = node.text.replace(/(^|\s)#.*|"[^"\n]*"|'[^'\n]*'/g, "$1");
  noteMatch(
    node,
    /(?<=^|[\s=])[\u2018-\u201f]|(?<=\s)[\u2010-\u2015\u2212](?=[a-z-])/u,
    commands,
    findings,
  );
}

function noteMatch(node: Scalar, pattern: RegExp, text: string, findings: Findings): void {
  const match = pattern.exec(text);
  const found = match && findLookalike(match[0]);
  if (!found) return;
  const linesAbove = text.slice(0, match.index).split("\n").length - 1;
  findings.add("note", node, `${found.name} is kept as part of the text`, {
    hint: `unless it is meant, ${found.remedy}`,
    linesDown: node.literal ? linesAbove : 0,
  });
}
