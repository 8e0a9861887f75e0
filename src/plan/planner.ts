import { dirname } from "node:path";
import { BuildError, messageOf, ProblemsError, toProblem, type Problem } from "../report/errors.js";
import type { Secrets } from "../report/secrets.js";
import { didYouMean } from "../report/suggest.js";
import type { Findings } from "../spec/findings.js";
import { describeNode, toData, type Data, type Mapping, type SpecNode } from "../spec/node.js";
import { noteScriptPunctuation } from "../spec/pasted.js";
import { readDocument } from "../spec/read.js";
import { Renderer, type Variables } from "../spec/template/renderer.js";
import { clobbered, type NamedFiles } from "./clobber.js";
import { EmptyVariables } from "./empty-variables.js";
import { Includes, type SpecFile } from "./includes.js";
import { key } from "../steps/key-types.js";
import type { OmittedStep, PlanEntry } from "./plan.js";
import { recognise } from "./recognise.js";
import type { Registry } from "../steps/registry.js";
import type { Keys } from "../steps/key.js";
import type { Checker, Step } from "../steps/step.js";
import { TagCheck } from "./tag-check.js";
import { readValues, warnOfUnknownKeys, type Reference } from "./values.js";
import { holds, splitWhen } from "./when.js";
import { PlanModel } from "../model/model.js";
import { GivenVariables, type Bindings } from "./given-variables.js";
import { problemIn } from "../steps/plugin-errors.js";

const UNLESS = { unless: key.list(key.name()).default([]) };

/** The file being planned, with the variables and `unless` conditions that it inherits. */
interface Scope extends Bindings {
  /** The top spec, then each included file down to this one. */
  readonly chain: readonly SpecFile[];
  readonly conditions: PlanEntry["conditions"];
}

/** Turns what a spec says into checked steps, and reports what is wrong with it. */
export class Planner {
  readonly steps: PlanEntry[] = [];
  readonly omitted: OmittedStep[] = [];
  readonly givenVariables: GivenVariables;
  private count = 0;
  private readonly renderer: Renderer;
  private readonly emptyVariables: EmptyVariables;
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
    this.emptyVariables = new EmptyVariables(findings);
    this.givenVariables = new GivenVariables(findings);
    this.tags = new TagCheck(findings);
    this.includes = new Includes(spec);
  }

  /** Plans the last file of `scope.chain`: its variables, its plugins, and then its steps. */
  async addFile(scope: Scope): Promise<void> {
    const file = scope.chain.at(-1);
    if (!file) return;
    this.findings.step = undefined;
    const document = readDocument(file.name, file.bytes, this.findings);
    const variables = { ...scope.variables };
    const own = { ...scope, variables };
    for (const [name, { value }] of document.variables?.entries ?? []) {
      this.givenVariables.noteDefault(name, value);
      if (!Object.hasOwn(variables, name) || variables[name] === undefined)
        variables[name] = toVariable(this.render(value, own));
    }
    this.secrets.addNamed(variables);

    for (const written of document.plugins) {
      const node = this.render(written, own);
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
      const inner = this.addStep(node, own);
      if (inner) await this.addFile(inner);
    }
  }

  /** Runs the checks that need the whole plan. After an error, steps may be missing from it. */
  checkPlan(): void {
    const { findings, steps } = this;
    if (findings.errorCount > 0) return;
    for (const [index, step] of steps.entries()) {
      if (!step.definition.checkPlan) continue;
      findings.step = { number: step.number, name: step.name };
      const later = steps.slice(index + 1);
      const checker = {
        ...this.checkerFor(step, steps.slice(0, index)),
        later,
        after: new PlanModel(later),
        plan: new PlanModel(steps),
      };
      this.asking(step.definition, step.node, () =>
        step.definition.checkPlan?.(step.values, checker),
      );
    }
  }

  /** Calls a step's own code, and reports at that step what it throws. */
  private asking<T>(definition: Step, node: SpecNode, work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      if (error instanceof ProblemsError) throw error;
      const { message, hint } = problemIn(this.registry.pluginOf(definition), error);
      this.findings.add("error", node, message, { hint });
      return undefined;
    }
  }

  /** Plans one step. For an include, it returns the scope of the file to plan next. */
  private addStep(written: SpecNode, scope: Scope): Scope | undefined {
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
      this.tags.allowUnknownMounts();
      return undefined;
    }

    findings.step = { number, name: found.step.name };
    return this.asking(found.step, written, () => this.addKnown(found.step, found.node, scope));
  }

  private addKnown(definition: Step, written: Mapping, scope: Scope): Scope | undefined {
    const { findings, count: number } = this;
    const { name } = definition;
    const { when, rest } = splitWhen(definition, written);
    if (when && !holds(this.render(when, scope, true), findings)) {
      this.givenVariables.noteUses(rest, scope);
      this.omit(definition, rest);
      return undefined;
    }
    const node = this.render(rest, scope) as Mapping;
    warnOfUnknownKeys(definition, node, this.registry, findings);
    const { values, nodes, references, valid } = readValues(definition.keys, node, findings);
    const conditions = [...scope.conditions, this.readUnless(node)].filter(
      (flags) => flags.length > 0,
    );
    this.tags.addStep(name, node, references);
    for (const reference of references) this.protect(reference);
    for (const { role, node: body } of definition.scripted ? references : [])
      if (role.is === "body" && body.kind === "scalar") noteScriptPunctuation(body, findings);
    if (definition.includes) {
      // An include is replaced by its steps, so it takes no number itself.
      this.count--;
      const inner = valid
        ? this.openInclude(definition.includes(values), nodes.get(name) ?? node, scope)
        : undefined;
      if (!inner) this.tags.allowUnknownMounts();
      return inner && { ...inner, conditions };
    }
    if (!valid) return undefined;

    const givenKeys = [...nodes.keys()].filter(
      (at) => !/tag|secret/.test(definition.keys[at]?.shape.role ?? ""),
    );
    const given = Object.fromEntries(givenKeys.map((at) => [at, values[at]]));
    const unless = [...new Set(conditions.flat())];
    const step: PlanEntry = {
      number,
      name,
      values,
      given,
      unless,
      hostFiles: definition.hostFiles?.(values),
      effects: definition.effects?.(values, new PlanModel(this.steps)),
      sets: definition.sets,
      get line() {
        return node.source.locate(node.offset).place.line;
      },
      conditions,
      definition,
      plugin: this.registry.pluginOf(definition),
      node,
      nodes,
      references,
      // eslint-disable-next-line @typescript-eslint/no-deprecated -- released plans have this member
      mentions: references,
    };
    definition.check?.(values, this.checkerFor(step, this.steps));
    this.steps.push(step);
    return undefined;
  }

  /** Leaves a step out. Its values are not rendered, since they may use variables that are not set. */
  private omit(definition: Step, node: Mapping): void {
    warnOfUnknownKeys(definition, node, this.registry, this.findings);
    this.tags.addOmittedStep(definition, node);
    const { file, line } = node.source.locate(node.offset).place;
    this.omitted.push({ name: definition.name, file, line });
    this.count--;
  }

  /** What a step's own `check` reports with. Problems point at the key, or else at the step. */
  private checkerFor(step: PlanEntry, earlier: readonly PlanEntry[]): Checker<Keys> {
    const { name, node, nodes } = step;
    const { findings } = this;
    const report =
      (severity: Problem["severity"]) => (at: string, message: string, hint?: string) =>
        findings.add(severity, nodes.get(at) ?? node, message, { hint });
    return {
      step,
      earlier,
      before: new PlanModel(earlier),
      error: report("error"),
      warn: report("warning"),
      note(at, message) {
        // Notes that differ only in the values that they quote say the same thing.
        const topic = [name, at, message.replace(/"[^"]*"/g, "")].join("\n");
        findings.add("note", nodes.get(at) ?? node, message, { topic });
      },
    };
  }

  private render(written: SpecNode, bindings: Bindings, isCondition = false): SpecNode {
    const { variables } = bindings;
    const rendered = this.renderer[isCondition ? "renderCondition" : "render"](written, variables);
    if (!isCondition) this.emptyVariables.check(written, rendered, variables);
    this.givenVariables.noteUses(written, bindings);
    this.givenVariables.checkTypes(written, rendered, bindings, isCondition);
    return rendered;
  }

  private openInclude(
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
        given: scope.given.filter((name) =>
          [undefined, scope.variables[name]].includes(variables[name]),
        ),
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

  /** Registers a secret for masking, and refuses an output that would overwrite an input. */
  private protect({ role, value, node }: Reference): void {
    if (role.is === "secret") this.secrets.add(value);
    if (role.is === "data") this.secrets.addNamed(toData(node) as Record<string, unknown>);
    const victim = role.is === "output" ? clobbered(value, this.inputs) : undefined;
    if (victim) this.findings.add("error", node, `${value} is ${victim}, and would be overwritten`);
  }
}

/** A variable's value. A number such as 1.10 or 0644 stays text, to keep its spelling. */
function toVariable(node: SpecNode): Data {
  const isNumber = node.kind === "scalar" && typeof node.value === "number";
  return isNumber && String(node.value) !== node.text ? node.text : toData(node);
}
