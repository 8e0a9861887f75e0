import type { Problem } from "../report/errors.js";
import type { Secrets } from "../report/secrets.js";
import type { Mapping, SpecNode } from "../spec/node.js";
import type { Settings, Step } from "../steps/step.js";
import type { Reference } from "./values.js";
import type { PlannedStep } from "../model/planned-step.js";

/** A planned step, with what the engine needs to run it and to point at it in errors. */
export interface PlanEntry extends PlannedStep {
  /** The step's definition, as given to `defineStep`. */
  readonly definition: Step;
  /** @internal The user's file that defines it, if one does. */
  readonly plugin?: string;
  /**
   * The flags of the step's own `unless`, and of each include that led to it. The step is skipped
   * if all the flags of any one list are set.
   */
  readonly conditions: readonly (readonly string[])[];
  /** The step's YAML mapping, with templates rendered. */
  readonly node: Mapping;
  /** Where each key that the spec gave was written. */
  readonly nodes: ReadonlyMap<string, SpecNode>;
  /** The tags, files and secrets that its values name. */
  readonly references: readonly Reference[];
  /** @deprecated The earlier name of `references`. */
  readonly mentions: readonly Reference[];
}

/** A step that its `when` left out of the plan. */
export interface OmittedStep {
  /** The name of the step, such as "mkfs". */
  readonly name: string;
  /** The spec or included file that holds it. */
  readonly file: string;
  /** The line on which it starts. */
  readonly line: number;
}

/** A spec that has been checked and is ready to run. */
export interface Plan {
  /** The steps in the order in which they run, with includes expanded. */
  readonly steps: readonly PlanEntry[];
  /** The steps whose `when` is false. */
  readonly omitted: readonly OmittedStep[];
  /** The files that the command line named. */
  readonly settings: Settings;
  /** Warnings and notes about the spec. A spec with errors has no plan. */
  readonly problems: readonly Problem[];
  /** The secrets found in the spec, its variables and the environment, for masking text. */
  readonly secrets: Secrets;
}

/** Points a problem at a step, or at one of its keys. */
export function atStep(entry: PlanEntry, problem: Problem, keyName?: string): Problem {
  const node = entry.nodes.get(keyName ?? entry.name) ?? entry.node;
  const { place, excerpt } = node.source.locate(node.offset);
  // A script may hold a password in a form that cannot be recognised.
  const showsBody = entry.references.some(
    ({ role, node: body }) =>
      role.is === "body" && body.source.locate(body.offset).place.line === place.line,
  );
  return {
    ...problem,
    step: { number: entry.number, name: entry.name },
    place,
    excerpt: showsBody ? undefined : excerpt,
  };
}

/** A step in a few words. Scripts and secrets are left out. */
export function titleOf({ name, values, definition }: PlanEntry): string {
  const own = values[name];
  const { role } = definition.keys[name]?.shape ?? {};
  if (typeof own !== "string" || role === "body" || role === "secret") return name;
  return `${name} ${own.split("\n", 1)[0] ?? ""}`.trim();
}
