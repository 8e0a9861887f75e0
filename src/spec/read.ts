import { SpecError } from "../report/errors.js";
import { didYouMean } from "../report/suggest.js";
import { decode } from "./decode.js";
import type { Findings } from "./findings.js";
import { describeNode, isEmpty, type Mapping, type SpecNode } from "./node.js";
import { pasteDamage } from "./pasted.js";
import type { Source } from "./source.js";
import { notASpecHint } from "./syntax.js";
import { parseYaml } from "./yaml.js";

const TOP_KEYS = ["steps", "variables", "plugins"];

/** One file of a spec as it was written, with templates not yet rendered. */
export interface Document {
  readonly steps: readonly SpecNode[];
  readonly variables?: Mapping;
  readonly plugins: readonly SpecNode[];
}

export function readDocument(file: string, bytes: Uint8Array, findings: Findings): Document {
  const source = decode(file, bytes);
  try {
    return readSource(source, findings);
  } catch (error) {
    // If pasting damaged the text, report that instead. The parser often fails a line or more after
    // the damage, with a message that does not name it.
    throw (error instanceof SpecError ? pasteDamage(source) : undefined) ?? error;
  }
}

function readSource(source: Source, findings: Findings): Document {
  const top = parseYaml(source, findings);
  if (!top) throw source.fatal(0, "the spec is empty", notASpecHint(""));

  const steps = top.kind === "mapping" ? top.entries.get("steps") : undefined;
  if (!steps || top.kind !== "mapping") {
    throw source.fatal(top.offset, 'there is no "steps" key', notASpecHint(source.text));
  }
  if (steps.value.kind !== "list" || steps.value.items.length === 0) {
    const found = steps.value.kind === "list" ? "empty" : describeNode(steps.value);
    throw source.fatal(
      steps.key.offset,
      `"steps" must be a list of steps, not ${found}`,
      'start each step with "- "',
    );
  }
  for (const [name, { key }] of top.entries) {
    // An unknown key may be there to hold YAML anchors, so a spec with anchors gets no warning.
    if (TOP_KEYS.includes(name) || source.text.includes("&")) continue;
    findings.add("warning", key, `the top-level key "${name}" is ignored`, {
      hint: didYouMean(name, TOP_KEYS, "a spec has"),
    });
  }
  const [variables, plugins] = ["variables", "plugins"]
    .map((name) => top.entries.get(name)?.value)
    .map((node) => (node && !isEmpty(node) ? node : undefined));
  // Only a warning, since vmdb2 ignores the key, and a spec may keep its anchors there.
  if (variables && variables.kind !== "mapping")
    findings.add(
      "warning",
      variables,
      `"variables" is ignored, since it is ${describeNode(variables)}`,
      { hint: 'write each as "name: value"' },
    );
  return {
    steps: steps.value.items,
    variables: variables?.kind === "mapping" ? variables : undefined,
    plugins: plugins ? asList(plugins) : [],
  };
}

function asList(node: SpecNode): readonly SpecNode[] {
  return node.kind === "list" ? node.items : [node];
}
