import { ProblemsError, SpecError, usageError, type Problem } from "../report/errors.js";
import { Secrets } from "../report/secrets.js";
import { didYouMean } from "../report/suggest.js";
import { Findings } from "../spec/findings.js";
import { describeNode, toData, type Mapping, type SpecNode } from "../spec/node.js";
import { readSteps } from "../spec/read.js";
import { Renderer, type Variables } from "../spec/template/renderer.js";
import { clobbered, type NamedFiles } from "./clobber.js";
import { key } from "./key-types.js";
import { recognise } from "./recognise.js";
import type { Registry } from "./registry.js";
import type { PlannedStep, Settings, Step } from "./step.js";
import { TagCheck } from "./tag-check.js";
import { readValues, warnOfUnknownKeys, type Mention } from "./values.js";

export interface SpecFile {
  /** What to call it in messages. */
  readonly name: string;
  readonly bytes: Uint8Array;
  /** Where it is, unless it came from standard input or from memory. */
  readonly path?: string;
}

export interface PlanOptions extends Settings {
  readonly variables?: Readonly<Record<string, string>>;
  /** Make warnings errors. */
  readonly strict?: boolean;
}

/** A planned step, with what the engine needs to run it and to point at it. */
export interface PlanEntry extends PlannedStep {
  readonly definition: Step;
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

const UNLESS = { unless: key.list(key.name()).default([]) };

/** Checks a whole spec. Throws a SpecError with every problem found, or returns the plan. */
export function makePlan(spec: SpecFile, registry: Registry, options: PlanOptions): Plan {
  const { rootfsTarball, output = options.image, image = options.output } = options;
  const inputs = { "the spec": spec.path, "the rootfs tarball": rootfsTarball };
  refuseClobbering("--output", options.output, inputs);
  refuseClobbering("--image", options.image, inputs);
  refuseClobbering("--rootfs-tarball", rootfsTarball, { "the spec": spec.path });

  const secrets = new Secrets();
  secrets.addNamed({ ...process.env, ...options.variables });
  const findings = new Findings(options.strict);
  const planner = new Planner(registry, findings, secrets, inputs);
  let fatal: readonly Problem[] = [];
  try {
    const variables = { output, image, rootfs_tarball: rootfsTarball, ...options.variables };
    for (const node of readSteps(spec.name, spec.bytes, findings)) planner.add(node, variables);
  } catch (error) {
    if (!(error instanceof ProblemsError)) throw error;
    fatal = error.problems;
  }
  const problems = [...findings.list(), ...fatal].map((problem) => secrets.maskProblem(problem));
  if (findings.errorCount + fatal.length > 0) throw new SpecError(problems);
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

class Planner {
  readonly steps: PlanEntry[] = [];
  private count = 0;
  private readonly renderer: Renderer;
  private readonly tags: TagCheck;
  private readonly flags: readonly string[];

  constructor(
    private readonly registry: Registry,
    private readonly findings: Findings,
    private readonly secrets: Secrets,
    private readonly inputs: NamedFiles,
  ) {
    this.renderer = new Renderer(findings);
    this.tags = new TagCheck(findings);
    this.flags = [...new Set(registry.steps.flatMap((step) => step.sets ?? []))];
  }

  add(written: SpecNode, variables: Variables): void {
    const { findings } = this;
    const number = ++this.count;
    findings.step = { number };
    if (written.kind !== "mapping") {
      findings.add("error", written, `a step must be a mapping, not ${describeNode(written)}`, {
        hint: 'write it as "- name: value", with a space after the colon',
      });
    }
    const found =
      written.kind === "mapping" ? recognise(written, this.registry, findings) : undefined;
    if (!found) {
      this.tags.doubt();
      return;
    }

    const definition = found.step;
    const { name } = definition;
    findings.step = { number, name };
    const node = this.renderer.render(found.node, variables) as Mapping;
    warnOfUnknownKeys(definition, node, this.registry, findings);
    const { values, nodes, mentions, whole } = readValues(definition.keys, node, findings);
    const unless = this.readUnless(node);
    this.tags.step(name, node, mentions);
    for (const mention of mentions) this.notice(mention);
    if (!whole) return;

    const report =
      (severity: Problem["severity"]) => (at: string, message: string, hint?: string) =>
        findings.add(severity, nodes.get(at) ?? node, message, { hint });
    definition.check?.(values, {
      earlier: this.steps,
      error: report("error"),
      warn: report("warning"),
      note: report("note"),
    });
    const telling = [...nodes.keys()].filter(
      (at) => !/tag|secret/.test(definition.keys[at]?.shape.role ?? ""),
    );
    const given = Object.fromEntries(telling.map((at) => [at, values[at]]));
    this.steps.push({ number, name, values, given, unless, definition, node, nodes, mentions });
  }

  private readUnless(node: Mapping): readonly string[] {
    const { values, nodes } = readValues(UNLESS, node, this.findings);
    const unless = (values.unless ?? []) as readonly string[];
    for (const flag of unless.filter((name) => !this.flags.includes(name))) {
      this.findings.add(
        "warning",
        nodes.get("unless") ?? node,
        `nothing sets "${flag}", so the step always runs`,
        {
          hint: () => didYouMean(flag, this.flags, "the flags are"),
        },
      );
    }
    return unless;
  }

  private notice({ role, value, node }: Mention): void {
    if (role.is === "secret") this.secrets.add(value);
    if (role.is === "data") this.secrets.addNamed(toData(node) as Record<string, unknown>);
    const victim = role.is === "output" ? clobbered(value, this.inputs) : undefined;
    if (victim) this.findings.add("error", node, `${value} is ${victim}, and would be overwritten`);
  }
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
