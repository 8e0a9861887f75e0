import type { Budget } from "./budget.js";
import { createFilters } from "./builtins/filters.js";
import type { Services } from "./builtins/list-filters.js";
import { createTests } from "./builtins/tests.js";
import { fail } from "./errors.js";
import type { Bound } from "./python/lookup.js";
import { operate, type Operate } from "./python/operators.js";
import { str } from "./python/print.js";
import type { Table } from "./python/signature.js";
import { Dict, Instance, isList, items, plain, type Keywords } from "./python/values.js";

/** Each argument's keyword, `*`, `**` or nothing, and its value. */
export type Arguments = [string, unknown][];

/** Methods that take the same time however large their list or mapping is. */
const QUICK_METHODS = ["append", "get", "update", "setdefault"];

/** Runs filters, tests, functions and operators, and charges for what they take and give. */
export class Calls implements Services {
  /** Whether a list or mapping has been changed in place. */
  mutated = false;
  private readonly known: Record<"filter" | "test", Table>;

  constructor(private readonly budget: Budget) {
    const filter = createFilters(this);
    this.known = { filter, test: createTests(filter) };
  }

  readonly spendWork = (count: number): void => this.budget.spendWork(count);

  readonly operate: Operate = (left, operator, right) => {
    const given = this.charge([left, right]);
    if (operator === "**") this.spendWork(Math.min(Math.abs(Number(right)) || 0, 4000) >> 2);
    return this.made(operate(left, operator, right), given);
  };

  readonly apply: Services["apply"] = (kind, name, values, keywords) => {
    const run = this.known[kind].get(name) ?? fail(`there is no ${kind} named "${name}"`);
    const given = this.charge([...values, ...keywords.values()]);
    return this.made(run(values, keywords), given);
  };

  call(callee: unknown, values: unknown[], keywords: Keywords): unknown {
    const run = callee instanceof Instance ? callee.call : callee;
    if (typeof run !== "function") fail("there is no such function or method");
    const { self, method = "", mutates = false } = run as Bound;
    const owner = method === "" || QUICK_METHODS.includes(method) ? [] : [self];
    const given = this.charge([...owner, ...values, ...keywords.values()]);
    this.mutated ||= mutates;
    return this.made((run as Bound)(values, keywords), given);
  }

  unpack(given: Arguments): [unknown[], Keywords] {
    const values: unknown[] = [];
    const keywords = new Map<string, unknown>();
    for (const [keyword, value] of given) {
      if (keyword === "") values.push(value);
      else if (keyword === "*") for (const part of this.spread(value)) values.push(part);
      else if (keyword !== "**") keywords.set(keyword, value);
      else if (!(value instanceof Dict)) fail('"**" takes a mapping');
      else for (const [key, part] of value.entries()) keywords.set(str(key), part);
    }
    return [values, keywords];
  }

  private spread(value: unknown): unknown[] {
    this.budget.weigh(value);
    return items(value);
  }

  /** Charges for going through these values, and returns their size. */
  charge(values: readonly unknown[]): number {
    return values.reduce<number>((sum, value) => sum + this.budget.weigh(value), 0);
  }

  /** A small call can give a large result, which must not be free to make again and again. */
  private made(result: unknown, given: number): unknown {
    const value = plain(result);
    if (typeof value === "string") this.spendWork(Math.max(value.length - given, 0) >> 6);
    if (isList(value)) this.spendWork(Math.max(value.length + lastLength(value) - given, 0));
    return result;
  }
}

/** `batch` can fill its last row to any length. */
function lastLength(rows: unknown[]): number {
  const last = rows.at(-1);
  return isList(last) ? last.length : 0;
}
