import type { Environment, Template } from "nunjucks";
import type { Data } from "../node.js";
import type { Budget } from "./budget.js";
import { GLOBALS } from "./builtins/globals.js";
import { Calls, type Arguments } from "./calls.js";
import { fail, TemplateError, unsupported } from "./errors.js";
import type { Library } from "./internals.js";
import { compare } from "./python/compare.js";
import { attribute, item, slice } from "./python/lookup.js";
import { looseNumber } from "./python/numbers.js";
import { evaluate, type Terms } from "./python/operators.js";
import { str } from "./python/print.js";
import { BLANK, Dict, Instance, isNumber, isText, kindOf, truthy, tuple } from "./python/values.js";
import { OMITTED, RESERVED, Scopes, type Body } from "./scopes.js";
import { parseSwitch } from "./switches.js";
import type { Target } from "./syntax/statements.js";

/** What one string is rendered with. */
export interface Job {
  readonly texts: readonly string[];
  readonly variables: Readonly<Record<string, Data | undefined>>;
  /** Is given the undefined variables that were used, with their lines. */
  readonly missing: Map<string, number>;
  /** Text such as "false" is false in a test, and equal to the boolean. Jinja2 has no such mode. */
  readonly switches?: boolean;
}

/** Runs compiled templates, and gives them the `$` helpers that their syntax trees call. */
export class Runtime {
  readonly env: Environment;
  private readonly calls: Calls;
  private scopes: Scopes;
  private job: Job = { texts: [], variables: {}, missing: new Map() };
  private line = 0;
  /** Carries a value from one helper to the next, so that it is worked out only once. */
  private held: unknown;
  private converted = new WeakMap<object, unknown>();

  constructor(
    library: Library,
    private readonly budget: Budget,
  ) {
    this.env = new library.Environment([], { autoescape: false, dev: true });
    this.calls = new Calls(budget);
    this.scopes = new Scopes(budget);
    for (const [name, helper] of Object.entries({ ...this.expressions(), ...this.statements() }))
      this.env.addFilter(name, helper);
  }

  render(template: Template, job: Job): string {
    this.job = job;
    this.scopes = new Scopes(this.budget);
    // What one template did to a variable's list or mapping must not show in the next.
    if (this.calls.mutated) this.converted = new WeakMap();
    this.calls.mutated = false;
    try {
      return template.render({});
    } catch (thrown) {
      const error =
        thrown instanceof Error && thrown.cause instanceof Error ? thrown.cause : thrown;
      if (error instanceof TemplateError) error.line ??= this.line;
      throw error;
    }
  }

  private lookUp(name: string): unknown {
    const names = this.scopes.holding(name);
    const value = names?.get(name);
    if (names && value !== RESERVED) return value === OMITTED ? undefined : value;
    const { variables } = this.job;
    const data = Object.hasOwn(variables, name) ? variables[name] : undefined;
    if (data === undefined) return GLOBALS.get(name);
    if (names) unsupported(`reading the variable "${name}" in a block, and setting it further on,`);
    if (typeof data !== "object" || data === null) return this.convert(data);
    if (!this.converted.has(data)) this.converted.set(data, this.convert(data));
    return this.converted.get(data);
  }

  private convert(data: Data): unknown {
    if (typeof data === "number") return Number.isInteger(data) ? BigInt(data) : data;
    if (typeof data !== "object" || data === null) return data;
    this.budget.spendWork(Object.keys(data).length);
    if (Array.isArray(data)) return data.map((part) => this.convert(part));
    const pairs = Object.entries(data).map(([key, part]) => [key, this.convert(part)]);
    return Object.assign(new Dict(pairs), { fromSpec: true });
  }

  private asSwitch(value: unknown): unknown {
    return (this.job.switches ? parseSwitch(value) : undefined) ?? value;
  }

  private emit(text: string): string {
    this.budget.spendWork(1);
    this.budget.spendCharacters(text.length);
    return text;
  }

  private expressions() {
    const { calls, budget } = this;
    return {
      $get: (name: string, required: boolean, line: number) => {
        const value = this.lookUp(name);
        const { missing } = this.job;
        if (value === undefined && required && !missing.has(name)) missing.set(name, line);
        return value;
      },
      // Nunjucks takes a bare key for text, and Jinja2 for a variable.
      $key: (name: string) => {
        const value = this.lookUp(name);
        return isText(value) || isNumber(value) || kindOf(value) === "tuple" ? value : name;
      },
      $number: (text: string) => {
        budget.spendWork(text.length >> 4);
        return /[.eE]/.test(text) && !/^0x/i.test(text) ? Number(text) : BigInt(text);
      },
      $blank: () => BLANK,
      $tuple: tuple,
      $dict: (pairs: unknown[][]) => {
        for (const [key] of pairs) budget.weigh(key);
        return new Dict(pairs);
      },
      $held: () => this.held,
      $truthy: (value: unknown) => truthy(this.asSwitch((this.held = value))),
      $compare: (left: unknown, operator: string, right: unknown) => {
        calls.charge([left, right]);
        this.held = right;
        return typeof left === "boolean" || typeof right === "boolean"
          ? compare(this.asSwitch(left), operator, this.asSwitch(right))
          : compare(left, operator, right);
      },
      $operate: (first: unknown, rest: Terms) => evaluate(first, rest, calls.operate),
      $constantBase: (base: unknown, exponent: unknown) => {
        // Jinja2 writes the constant into Python code without its parentheses, and gets -(2 ** n).
        if (isNumber(base) && Number(base) < 0 && Math.abs(Number(exponent) % 2) !== 1)
          unsupported("a negative constant to a variable power");
        return calls.operate(base, "**", exponent);
      },
      $sign: (sign: string, value: unknown) =>
        sign === "-" ? -looseNumber(value) : looseNumber(value),
      $item: (value: unknown, key: unknown) => {
        if (isText(value)) budget.spendWork(str(value).length >> 10);
        if (typeof key === "object") budget.weigh(key);
        if (typeof key === "string") budget.spendWork(key.length >> 6);
        return item(value, key);
      },
      $method: (value: unknown, name: string) => attribute(value, name) ?? item(value, name),
      $slice: (value: unknown, start: unknown, stop: unknown, step: unknown) => {
        budget.weigh(value);
        return slice(value, start, stop, step);
      },
      $call: (callee: unknown, given: Arguments) => calls.call(callee, ...calls.unpack(given)),
      $filter: (name: string, given: Arguments) =>
        calls.apply("filter", name, ...calls.unpack(given)),
      $test: (name: string, given: Arguments) => calls.apply("test", name, ...calls.unpack(given)),
    };
  }

  /** Nunjucks prints what these return, and nothing for undefined. */
  private statements() {
    return {
      $line: (line: number) => void (this.line = line),
      $text: (index: number) => this.emit(this.job.texts[index] ?? ""),
      $print: (value: unknown) => {
        if (value === undefined && this.job.missing.size === 0)
          fail("this expression has no value");
        if (typeof value === "object") this.budget.foresee(this.budget.weigh(value));
        return this.emit(str(value));
      },
      $set: (target: Target, value: unknown) => this.scopes.set(target, value),
      $setAttribute: (owner: unknown, name: string, value: unknown) => {
        const attributes = owner instanceof Instance ? owner.assignable : undefined;
        if (!attributes) fail("only the attributes of a namespace() can be set");
        attributes.set(name, value);
      },
      $reserve: (names: string[]) => this.scopes.reserve(names),
      $hold: (value: unknown) => void (this.held = value),
      $capture: (body: Body, filters: Body) =>
        this.scopes.within([], () => {
          this.held = body().toString();
          filters();
          return this.held;
        }),
      $with: (pairs: [Target, unknown][], body: Body) => this.scopes.render(pairs, body),
      $block: (body: Body) => this.scopes.block(body),
      $for: (...parts: Parameters<Scopes["loop"]>) => this.scopes.loop(...parts),
      $macro: (...parts: Parameters<Scopes["macro"]>) => this.scopes.macro(...parts),
      $omitted: (name: string) => this.scopes.holding(name)?.get(name) === OMITTED,
    };
  }
}
