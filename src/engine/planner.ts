import { dirname } from "node:path";
import { BuildError, messageOf, toProblem, type Problem } from "../report/errors.js";
import type { Secrets } from "../report/secrets.js";
import { didYouMean } from "../report/suggest.js";
import type { Findings } from "../spec/findings.js";
import { describeNode, toData, type Data, type Mapping, type SpecNode } from "../spec/node.js";
import { readDocument } from "../spec/read.js";
import { Renderer, type Variables } from "../spec/template/renderer.js";
import { clobbered, type NamedFiles } from "./clobber.js";
import { Includes, type SpecFile } from "./includes.js";
import { key } from "./key-types.js";
import type { PlanEntry } from "./plan.js";
import { recognise } from "./recognise.js";
import type { Registry } from "./registry.js";
import { TagCheck } from "./tag-check.js";
import { readValues, warnOfUnknownKeys, type Mention } from "./values.js";

const UNLESS = { unless: key.list(key.name()).default([]) };

/** Where in a spec and its includes the planner is. */
interface Scope {
  /** The files that lead here, the present one last. */
  readonly chain: readonly SpecFile[];
  readonly variables: Variables;
  readonly conditions: PlanEntry["conditions"];
}

/** Turns what a spec says into checked steps, and reports what is wrong with it. */
export class Planner {
  readonly steps: PlanEntry[] = [];
  private count = 0;
  private readonly renderer: Renderer;
  private readonly tags: TagCheck;
  private readonly includes: Includes;

  constructor(
    spec: SpecFile,
    private readonly registry: Registry,
    private readonly findings: Findings,
    private readonly secrets: Secrets,
    private readonly inputs: NamedFiles,
  ) {
    this.renderer = new Renderer(findings);
    this.tags = new TagCheck(findings);
    this.includes = new Includes(spec);
  }

  async addFile(scope: Scope): Promise<void> {
    const file = scope.chain.at(-1);
    if (!file) return;
    this.findings.step = undefined;
    const document = readDocument(file.name, file.bytes, this.findings);
    const variables = { ...scope.variables };
    for (const [name, { value }] of document.variables?.entries ?? [])
      if (!Object.hasOwn(variables, name) || variables[name] === undefined)
        variables[name] = toVariable(this.renderer.render(value, variables));
    this.secrets.addNamed(variables);

    for (const written of document.plugins) {
      const node = this.renderer.render(written, variables);
      if (node.kind !== "scalar")
        throw node.source.fatal(
          node.offset,
          `a plugin must be a path or a package, not ${describeNode(node)}`,
        );
      await this.registry
        .addPlugin(node.text, [dirname(file.path ?? "."), "."])
        .catch((error: unknown) => {
          // Without its steps, the rest of the spec would only give more errors.
          throw node.source.fatal(node.offset, messageOf(error), toProblem(error).hint);
        });
    }
    for (const node of document.steps) {
      const inner = this.add(node, { ...scope, variables });
      if (inner) await this.addFile(inner);
    }
  }

  /** For a step that includes a file, returns the scope of that. */
  private add(written: SpecNode, scope: Scope): Scope | undefined {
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
      return undefined;
    }

    const definition = found.step;
    const { name } = definition;
    findings.step = { number, name };
    const node = this.renderer.render(found.node, scope.variables) as Mapping;
    warnOfUnknownKeys(definition, node, this.registry, findings);
    const { values, nodes, mentions, whole } = readValues(definition.keys, node, findings);
    const conditions = [...scope.conditions, this.readUnless(node)].filter(
      (flags) => flags.length > 0,
    );
    this.tags.step(name, node, mentions);
    for (const mention of mentions) this.notice(mention);
    if (definition.includes) {
      this.count--;
      const inner = whole
        ? this.open(definition.includes(values), nodes.get(name) ?? node, scope)
        : undefined;
      if (!inner) this.tags.doubt();
      return inner && { ...inner, conditions };
    }
    if (!whole) return undefined;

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
    const unless = [...new Set(conditions.flat())];
    this.steps.push({
      number,
      name,
      values,
      given,
      unless,
      conditions,
      definition,
      node,
      nodes,
      mentions,
    });
    return undefined;
  }

  private open(
    { file, variables }: { file: string; variables: Variables },
    at: SpecNode,
    scope: Scope,
  ): Scope | undefined {
    try {
      const included = this.includes.read(file, scope.chain);
      const output = scope.variables.output;
      if (typeof output === "string" && clobbered(output, { included: included.path }))
        throw new BuildError(`${included.name} is also the output, and would be overwritten`);
      return {
        ...scope,
        chain: [...scope.chain, included],
        variables: { ...scope.variables, ...variables },
      };
    } catch (error) {
      if (!(error instanceof BuildError)) throw at.source.fatal(at.offset, messageOf(error));
      this.findings.add("error", at, error.message, { hint: error.hint });
      return undefined;
    }
  }

  private readUnless(node: Mapping): readonly string[] {
    const { values, nodes } = readValues(UNLESS, node, this.findings);
    const unless = (values.unless ?? []) as readonly string[];
    const known =
      unless.length > 0 ? [...new Set(this.registry.steps.flatMap((step) => step.sets ?? []))] : [];
    for (const flag of unless.filter((name) => !known.includes(name))) {
      this.findings.add(
        "warning",
        nodes.get("unless") ?? node,
        `nothing sets "${flag}", so the step always runs`,
        {
          hint: () => didYouMean(flag, known, "the flags are"),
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

/** A number whose spelling says more than its value, such as 1.10 or 0644, stays as it was written. */
function toVariable(node: SpecNode): Data {
  return node.kind === "scalar" &&
    typeof node.value === "number" &&
    String(node.value) !== node.text
    ? node.text
    : toData(node);
}
