import { didYouMean } from "../report/suggest.js";
import { decode } from "./decode.js";
import type { Findings } from "./findings.js";
import { describeNode, type SpecNode } from "./node.js";
import { notASpecHint } from "./syntax.js";
import { parseYaml } from "./yaml.js";

/** The steps of a spec as they were written, with templates not yet rendered. */
export function readSteps(
  file: string,
  bytes: Uint8Array,
  findings: Findings,
): readonly SpecNode[] {
  const source = decode(file, bytes);
  const top = parseYaml(source, findings);
  if (!top) throw source.fatal(0, "the spec is empty", notASpecHint(""));

  const steps = top.kind === "mapping" ? top.entries.get("steps") : undefined;
  if (!steps) {
    throw top.source.fatal(top.offset, 'there is no "steps" key', notASpecHint(source.text));
  }
  if (steps.value.kind !== "list" || steps.value.items.length === 0) {
    const found = steps.value.kind === "list" ? "empty" : describeNode(steps.value);
    throw top.source.fatal(
      steps.key.offset,
      `"steps" must be a list of steps, not ${found}`,
      'start each step with "- "',
    );
  }
  for (const [name, { key }] of top.kind === "mapping" ? top.entries : []) {
    // Other keys are the only place for an anchor that is not itself in a step.
    if (name === "steps" || source.text.includes("&")) continue;
    findings.add("warning", key, `the top-level key "${name}" is ignored`, {
      hint: didYouMean(name, ["steps"], "a spec has"),
    });
  }
  return steps.value.items;
}
