import type { Problem } from "../report/errors.js";
import { didYouMean } from "../report/suggest.js";
import type { Findings } from "../spec/findings.js";
import type { Scalar, SpecNode } from "../spec/node.js";
import type { Variables } from "../spec/template/renderer.js";
import { parseSwitch } from "../spec/template/switches.js";
import { templatesIn, Trial, wordsIn } from "./trial.js";

/** The variables in force at some place in a spec. */
export interface Bindings {
  readonly variables: Variables;
  /** Those that still have the value of a --variable, which an include may replace. */
  readonly given: readonly string[];
}

/** Finds the slips in --variable that would change the image in silence. */
export class GivenVariables {
  private readonly trial = new Trial();
  /** The type of each default that the spec has. */
  private readonly types = new Map<string, string>();
  private readonly mentioned = new Set<string>();
  private readonly read = new Set<string>();
  private readonly reported = new Set<string>();

  constructor(private readonly findings: Findings) {}

  noteDefault(name: string, node: SpecNode): void {
    this.types.set(name, node.kind === "scalar" ? typeof node.value : node.kind);
  }

  /** A step that is left out counts too, since one command line may serve all of a spec's choices. */
  noteUses(written: SpecNode, { given }: Bindings): void {
    for (const [template] of templatesIn(written))
      for (const name of wordsIn(template))
        (given.includes(name) ? this.read : this.mentioned).add(name);
  }

  /** A warning for each of these variables that no template has read. */
  unread(names: readonly string[]): Omit<Problem, "severity">[] {
    const defaults = [...this.types.keys()];
    return names
      .filter((name) => !this.read.has(name))
      .map((name) => ({
        message: `nothing reads --variable ${name}, so it changes nothing`,
        hint: this.mentioned.has(name)
          ? `an include step gives "${name}" a value of its own`
          : didYouMean(
              name,
              defaults.filter((other) => other !== name),
              "the spec has defaults for",
            ),
      }));
  }

  /** Warns where a template expects a number or a boolean, and gives another result for its text. */
  checkTypes(written: SpecNode, rendered: SpecNode, bindings: Bindings, isCondition = false): void {
    const { variables, given } = bindings;
    for (const [template, result] of templatesIn(written, rendered)) {
      const words = wordsIn(template);
      for (const name of given.filter((one) => words.has(one))) {
        const text = variables[name];
        const meant = typeof text === "string" ? this.meaning(name, text, template) : undefined;
        if (typeof text !== "string" || meant === undefined || this.reported.has(name)) continue;
        const trial = this.trial.render(template, { ...variables, [name]: meant }, isCondition);
        if (trial === undefined || isAlike(trial, result, text, meant)) continue;
        this.reported.add(name);
        const type = typeof meant;
        const test = type === "number" ? `${name} | int` : `${name} | string | lower == "true"`;
        this.findings.add(
          "warning",
          template,
          `--variable ${name} is text, and this value would differ if it were a ${type}`,
          { hint: `write ${test}, which takes both` },
        );
      }
    }
  }

  /** The number or boolean that the text spells, if its default is one, or it is compared with one. */
  private meaning(name: string, text: string, template: Scalar): number | boolean | undefined {
    const literal = String.raw`(?<![\w.'"])(-?\d[\d.]*|[Tt]rue|[Ff]alse)`;
    const other = new RegExp(
      String.raw`\b${name}\s*(?:[=!]=|(?:not\s+)?in\s*[[(])\s*${literal}|${literal}\s*[=!]=\s*${name}\b`,
    ).exec(template.text);
    const type = other
      ? /\d/.test(other[1] ?? other[2] ?? "")
        ? "number"
        : "boolean"
      : this.types.get(name);
    if (type === "number") return String(Number(text)) === text ? Number(text) : undefined;
    return type === "boolean" ? parseSwitch(text) : undefined;
  }
}

/** A boolean that is only printed comes out as True or False, where its text may be "yes". */
function isAlike(trial: string, result: string, text: string, meant: number | boolean): boolean {
  const plain = (output: string): string =>
    output.toLowerCase().replaceAll(String(meant), text.toLowerCase());
  return plain(trial) === plain(result);
}
