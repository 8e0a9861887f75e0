import type { Environment } from "nunjucks";
import type { Budget } from "./budget.js";
import { FILTERS, TESTS } from "./filters.js";
import type { Library } from "./internals.js";
import { item } from "./methods.js";
import { compare, items, number, operate, slice, str, truthy } from "./python.js";
import { restore, TemplateError } from "./scan.js";

type Callable = (...values: unknown[]) => unknown;

/** Operations whose result can be as large as the product of their arguments. */
const MULTIPLYING = ["replace", "join", "indent", "center", "batch", "slice", "format", "dump"];

export interface Hooks {
  readonly budget: Budget;
  literals(): readonly string[];
  undefinedVariable(name: string, line: number): void;
  undefinedValue(line: number): void;
}

/** An environment with the `$` filters that rewrite.ts puts into templates. */
export function createEnvironment(library: Library, hooks: Hooks): Environment {
  const env = new library.Environment([], { autoescape: false, dev: true });
  const { budget } = hooks;
  const builtIn = env as unknown as Record<"filters" | "tests", Record<string, Callable>>;
  const known = {
    filter: new Map(Object.entries({ ...builtIn.filters, ...FILTERS })),
    test: new Map(Object.entries({ ...builtIn.tests, ...TESTS })),
  };

  const charge = (values: unknown[], multiplies = false): void => {
    const sizes = values.map((value) =>
      typeof value === "number" ? Math.abs(value) : budget.weigh(value),
    );
    const [largest = 1, second = 1] = sizes.sort((a, b) => b - a);
    if (multiplies) budget.foresee(largest * Math.max(second, 1));
  };

  const apply = (kind: "filter" | "test", name: unknown, values: unknown[]): unknown => {
    const run = known[kind].get(str(name));
    if (!run) throw new TemplateError(`there is no ${kind} named "${str(name)}"`);
    charge(values, MULTIPLYING.includes(str(name)));
    if (name === "batch" || name === "slice") budget.spendWork(Math.abs(number(values[1])));
    return plain(run.apply({ env }, values));
  };

  const helpers: Record<string, Callable> = {
    $need(value, name, line) {
      if (value === undefined) hooks.undefinedVariable(str(name), number(line));
      return value;
    },
    $text: (text) => restore(str(text), hooks.literals()),
    $print(value, line) {
      if (value === undefined || typeof value === "function") hooks.undefinedValue(number(line));
      if (typeof value === "object") budget.foresee(budget.weigh(value));
      const text = str(value);
      budget.spendWork(1);
      budget.spendCharacters(text.length);
      return text;
    },
    $truthy: (value) => (truthy(value) ? value : value && false),
    $iterate(value) {
      charge([value]);
      return items(value);
    },
    $operate(operator, left, right) {
      charge(
        [left, right],
        operator === "Mul" && [left, right].some((value) => typeof value === "string"),
      );
      return operate(operator, left, right);
    },
    $compare(...chain) {
      charge(chain);
      return chain.every(
        (operator, at) => at % 2 === 0 || compare(chain[at - 1], operator, chain[at + 1]),
      );
    },
    $item: item,
    $slice(value, start, stop, step) {
      charge([value]);
      return slice(value, start, stop, step);
    },
    $call(callee, ...values) {
      if (typeof callee !== "function")
        throw new TemplateError("there is no such function or method");
      if ("self" in callee) charge([callee.self, ...values], true);
      else charge(values);
      return plain((callee as Callable)(...values));
    },
    $filter: (name, ...values) => apply("filter", name, values),
    $test: (name, ...values) => apply("test", name, values),
  };
  for (const [name, helper] of Object.entries(helpers)) env.addFilter(name, helper);

  env.addGlobal("range", (...values: unknown[]) => {
    const [start = 0, stop = 0, step = 1] = (values.length === 1 ? [0, ...values] : values).map(
      number,
    );
    const length = Math.max(Math.ceil((stop - start) / step), 0);
    budget.spendWork(length);
    return Array.from({ length }, (_, index) => start + index * step);
  });
  return env;
}

/** Macros and some filters return Nunjucks's SafeString, which would pass for a mapping. */
function plain(value: unknown): unknown {
  return value instanceof String && "val" in value ? value.val : value;
}
