import type { Delivery } from "../publish/delivery.js";
import { ProblemsError, SpecError, usageError, type Problem } from "../report/errors.js";
import { Secrets } from "../report/secrets.js";
import { Findings } from "../spec/findings.js";
import type { Mapping, SpecNode } from "../spec/node.js";
import { clobbered, type NamedFiles } from "./clobber.js";
import { checkDelivery } from "./delivery-check.js";
import type { SpecFile } from "./includes.js";
import { Planner } from "./planner.js";
import type { Registry } from "./registry.js";
import type { PlannedStep, Settings, Step } from "./step.js";
import type { Mention } from "./values.js";

export interface PlanOptions extends Settings, Delivery {
  readonly variables?: Readonly<Record<string, string>>;
  /** Make warnings errors. */
  readonly strict?: boolean;
}

/** A planned step, with what the engine needs to run it and to point at it. */
export interface PlanEntry extends PlannedStep {
  readonly definition: Step;
  /** Its own `unless`, and those of the includes that led to it. Any one of them skips it. */
  readonly conditions: readonly (readonly string[])[];
  readonly node: Mapping;
  readonly nodes: ReadonlyMap<string, SpecNode>;
  readonly mentions: readonly Mention[];
}

export interface Plan {
  readonly steps: readonly PlanEntry[];
  readonly settings: Settings;
  /** Warnings and notes. */
  readonly problems: readonly Problem[];
  readonly secrets: Secrets;
}

/** Checks a whole spec. Throws a SpecError with every problem found, or returns the plan. */
export async function makePlan(
  spec: SpecFile,
  registry: Registry,
  options: PlanOptions,
): Promise<Plan> {
  const { rootfsTarball, output = options.image, image = options.output } = options;
  const inputs = { "the spec": spec.path, "the rootfs tarball": rootfsTarball };
  refuseClobbering("--output", options.output, inputs);
  refuseClobbering("--image", options.image, inputs);
  refuseClobbering("--rootfs-tarball", rootfsTarball, { "the spec": spec.path });

  refuseClobbering("--sbom", options.sbom, { ...inputs, "the image": output });

  const secrets = new Secrets();
  secrets.addNamed({ ...process.env, ...options.variables });
  const findings = new Findings(options.strict);
  const planner = new Planner(spec, registry, findings, secrets, inputs);
  let fatal: readonly Problem[] = [];
  try {
    const variables = { output, image, rootfs_tarball: rootfsTarball, ...options.variables };
    await planner.addFile({ chain: [spec], variables, conditions: [] });
  } catch (error) {
    if (!(error instanceof ProblemsError)) throw error;
    fatal = error.problems;
  }
  const problems = [...findings.list(), ...fatal].map((problem) => secrets.maskProblem(problem));
  if (findings.errorCount + fatal.length > 0) throw new SpecError(problems);
  problems.push(...checkDelivery(planner.steps, options));
  return { steps: planner.steps, settings: { output, image, rootfsTarball }, problems, secrets };
}

export function refuseClobbering(
  option: string,
  path: string | undefined,
  others: NamedFiles,
): void {
  const victim = path === undefined ? undefined : clobbered(path, others);
  if (victim)
    throw usageError(
      `${option} names ${victim}, ${path ?? ""}, which would be overwritten`,
      "choose another file",
    );
}

/** Points a problem at a step, or at one of its keys. */
export function atStep(entry: PlanEntry, problem: Problem, keyName?: string): Problem {
  const node = entry.nodes.get(keyName ?? entry.name) ?? entry.node;
  const { place, excerpt } = node.source.locate(node.offset);
  // A script may hold a password in a form that cannot be recognised.
  const showsBody = entry.mentions.some(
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
