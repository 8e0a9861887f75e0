import type { Findings } from "../spec/findings.js";
import { describeNode, isEmpty, type Mapping, type SpecNode } from "../spec/node.js";
import { parseSwitch } from "../spec/template/switches.js";
import { takesKey } from "../steps/spellings.js";
import type { Step } from "../steps/step.js";

/** Takes `when` out of a step. A step that declares a key of that name keeps it, as its own. */
export function splitWhen(step: Step, node: Mapping): { when?: SpecNode; rest: Mapping } {
  const when = takesKey(step, "when") ? undefined : node.entries.get("when")?.value;
  if (!when) return { rest: node };
  const entries = new Map([...node.entries].filter(([name]) => name !== "when"));
  return { when, rest: { ...node, entries } };
}

/** Whether a rendered `when` keeps its step. A faulty one does, so that the step is checked too. */
export function holds(when: SpecNode, findings: Findings): boolean {
  if (when.kind === "scalar" && when.broken) return true;
  if (when.kind === "scalar" && !isEmpty(when)) {
    const text = when.text.trim();
    // These are what an `if` without an `else`, and an empty variable, give.
    const value = text === "" || text === "None" ? false : parseSwitch(text);
    if (value !== undefined) return value;
  }
  findings.add("error", when, `"when" must be true or false, not ${describeNode(when)}`, {
    hint: `write a test in braces, such as "{{ board == 'rpi4' }}"`,
  });
  return true;
}
