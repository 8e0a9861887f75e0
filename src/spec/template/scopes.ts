import type { Budget } from "./budget.js";
import { fail, unsupported } from "./errors.js";
import { Loop } from "./loop.js";
import { define } from "./python/signature.js";
import { Dict, Instance, isList, items, tuple, type Callable } from "./python/values.js";
import type { Target } from "./syntax/statements.js";

/** Statements that Nunjucks has compiled to a function. */
export type Body = () => { toString(): string };

interface Scope {
  readonly names: Map<string, unknown>;
  readonly parent?: Scope;
}

/**
 * The names that one template sets. Each turn of a loop, and each block but `if`, has a scope of
 * its own. Nunjucks's frames would let an inner `set` change an outer name.
 */
export class Scopes {
  private readonly top: Scope = { names: new Map() };
  private current = this.top;

  constructor(private readonly budget: Budget) {}

  /** The innermost names that include this one. */
  holding(name: string): ReadonlyMap<string, unknown> | undefined {
    let scope: Scope | undefined = this.current;
    while (scope && !scope.names.has(name)) scope = scope.parent;
    return scope?.names;
  }

  /** Jinja2 hides a variable from inner blocks until this scope's `set` of it has run. */
  reserve(names: readonly string[]): void {
    this.budget.spendWork(names.length >> 2);
    for (const name of names) if (!this.holding(name)) this.current.names.set(name, RESERVED);
  }

  assign(target: Target, value: unknown): void {
    if (typeof target === "string") {
      this.current.names.set(target, value);
      return;
    }
    const parts = items(value);
    this.budget.spendWork(parts.length);
    if (parts.length !== target.length)
      fail(`${parts.length} values cannot fill ${target.length} names`);
    target.forEach((inner, at) => this.assign(inner, parts[at]));
  }

  /** The `set` tag. A single value that cannot be unpacked goes to each name, as in Nunjucks. */
  set(target: Target, value: unknown): void {
    if (typeof target === "string") return this.assign(target, value);
    const size = typeof value === "string" || value instanceof Dict ? items(value).length : 0;
    this.budget.spendWork(size >> 2);
    const unpacks = isList(value) ? value.length > 0 : size === target.length;
    this.assign(target, unpacks ? value : target.map(() => value));
  }

  /** Does something in a new scope that starts with these names. */
  within<T>(pairs: Iterable<[Target, unknown]>, action: () => T, parent = this.current): T {
    const outer = this.current;
    this.current = { names: new Map(), parent };
    for (const [target, value] of pairs) this.assign(target, value);
    const result = action();
    this.current = outer;
    return result;
  }

  render(pairs: Iterable<[Target, unknown]>, body: Body, parent = this.current): string {
    return this.within(pairs, body, parent).toString();
  }

  /** A `block` sees only the names of the top level. */
  block(body: Body): string {
    return this.render([], body, this.top);
  }

  loop(
    values: unknown,
    target: Target,
    filter: Body | null,
    body: Body,
    otherwise: Body | null,
  ): string {
    const parent = this.current;
    const keeps = (value: unknown): boolean => {
      this.budget.spendWork(1);
      return !filter || this.render([[target, value]], filter, parent) !== "";
    };
    const run = (given: unknown, depth: number): string => {
      const isUnpacked = (key: unknown): boolean =>
        (isList(key) || typeof key === "string") && items(key).length === target.length;
      // Nunjucks gives a mapping's keys and values to two names, where Jinja2 cannot unpack the keys.
      const asPairs =
        given instanceof Dict && typeof target !== "string" && !items(given).every(isUnpacked);
      const all = asPairs ? items(given).map((key) => tuple([key, given.get(key)])) : items(given);
      if (!isList(given)) this.budget.spendWork(all.length >> 2);
      const recurse = define("iterable", (inner) => run(inner, depth + 1));
      const loop = new Loop(all, keeps, depth, recurse);
      const turns = Array.from(loop, (value) =>
        this.render(
          [
            [target, value],
            ["loop", loop.variable],
          ],
          body,
          parent,
        ),
      );
      return turns.length === 0 && otherwise ? this.render([], otherwise, parent) : turns.join("");
    };
    return run(values, 0);
  }

  macro(name: string, parameters: string[], body: Body): Instance {
    const parent = this.current;
    const call: Callable = (values, keywords) => {
      this.budget.spendWork(parameters.length >> 2);
      const spare = new Map(keywords);
      const names = new Map<string, unknown>([["caller", keywords.get("caller")]]);
      spare.delete("caller");
      parameters.forEach((parameter, at) => {
        if (at < values.length) names.set(parameter, values[at]);
        else {
          names.set(parameter, keywords.has(parameter) ? keywords.get(parameter) : OMITTED);
          spare.delete(parameter);
        }
      });
      const extras = { varargs: tuple(values.slice(parameters.length)), kwargs: new Dict(spare) };
      return this.render([...Object.entries(extras), ...names], body, parent);
    };
    const attributes = new Map(Object.entries({ name, arguments: tuple([...parameters]) }));
    const attribute = (wanted: string): unknown =>
      attributes.get(wanted) ?? unsupported(`the attribute "${wanted}" of a macro`);
    return new Instance("macro", attribute, call);
  }
}

/** Stands for a name that its scope has yet to set. */
export const RESERVED = Symbol("reserved");

/** Stands for an argument that a macro was not given, until its default is worked out. */
export const OMITTED = Symbol("omitted");
