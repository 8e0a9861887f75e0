import type { Findings } from "../spec/findings.js";
import type { Data, Scalar, SpecNode } from "../spec/node.js";
import type { Variables } from "../spec/template/renderer.js";
import { templatesIn, Trial, wordsIn } from "./trial.js";

/** Filters such as `upper` change the case of the word. */
const NONE = /None|NONE|none/g;
const TEST_FOR_NONE = /(\bis\s+(not\s+)?|[=!]=\s*)none\b/gi;

/**
 * Warns where a variable that was left empty is printed, since Jinja2 prints it as "None".
 * To find out, it renders the value again with "" in the variable, which is just as false in a
 * condition, and sees whether a "None" goes away.
 */
export class EmptyVariables {
  private readonly trial = new Trial();
  private readonly reported = new Set<string>();

  constructor(private readonly findings: Findings) {}

  check(written: SpecNode, rendered: SpecNode, variables: Variables): void {
    for (const [template, text] of templatesIn(written, rendered))
      this.checkScalar(template, text, variables);
  }

  private checkScalar(written: Scalar, text: string, variables: Variables): void {
    if (countNone(text) === 0) return;
    // A template that asks "is none" and spells the word itself prints it on purpose.
    const untested = written.text.replace(TEST_FOR_NONE, "");
    if (untested !== written.text && countNone(untested) > 0) return;

    for (const name of wordsIn(written)) {
      const value = Object.hasOwn(variables, name) ? variables[name] : undefined;
      if (value === undefined || !holdsEmpty(value) || this.reported.has(name)) continue;
      const trial = this.trial.render(written, { ...variables, [name]: withEmptyText(value) });
      if (trial === undefined || countNone(trial) >= countNone(text)) continue;
      this.reported.add(name);
      const subject = value === null ? `the variable "${name}"` : `a value in "${name}"`;
      const use = new RegExp(`\\{\\{.*\\b${name}\\b`);
      const line = written.text.split("\n").findIndex((candidate) => use.test(candidate));
      this.findings.add("warning", written, `${subject} is empty, and prints as "None"`, {
        hint: 'give it a value, or "" for no text; default("VALUE", true) also replaces it',
        linesDown: written.literal ? Math.max(line, 0) : 0,
      });
    }
  }
}

function countNone(text: string): number {
  return text.match(NONE)?.length ?? 0;
}

function holdsEmpty(value: Data): boolean {
  return value === null || (typeof value === "object" && Object.values(value).some(holdsEmpty));
}

function withEmptyText(value: Data): Data {
  if (value === null) return "";
  if (typeof value !== "object") return value;
  if (Array.isArray(value)) return value.map(withEmptyText);
  const entries = Object.entries(value).map(([name, item]) => [name, withEmptyText(item)] as const);
  return Object.fromEntries(entries);
}
