import { fail, unsupported } from "../errors.js";
import { makeDict } from "../python/collection-methods.js";
import { range } from "../python/lookup.js";
import { integer } from "../python/numbers.js";
import { define } from "../python/signature.js";
import { Instance, tuple, type Callable } from "../python/values.js";

const whole = (value: unknown): bigint =>
  typeof value === "bigint" ? value : BigInt(integer(value));

const namespace: Callable = (values, keywords) => {
  const assignable = makeDict(values, keywords);
  return Object.assign(new Instance("namespace", (name) => assignable.get(name)), { assignable });
};

const cycler: Callable = (values) => {
  if (values.length === 0) fail("a cycler needs at least one item");
  let turns = 0;
  const next = define("", () => values[turns++ % values.length]);
  const reset = define("", () => {
    turns = 0;
    return null;
  });
  return new Instance("cycler", (name) => {
    const pos = turns % values.length;
    const attributes = {
      next,
      reset,
      current: values[pos],
      pos: BigInt(pos),
      items: tuple(values),
    };
    return new Map(Object.entries(attributes)).get(name);
  });
};

const joiner = define("sep?", (separator = ", ") => {
  let calls = 0;
  return define("", () => (calls++ === 0 ? "" : separator));
});

/** The names that every template knows, unless a variable hides them. `null` is Nunjucks's. */
export const GLOBALS: ReadonlyMap<string, unknown> = new Map(
  Object.entries({
    range: define("start stop? step?", (start, stop, step = 1n) =>
      stop === undefined
        ? range(0n, whole(start), 1n)
        : range(whole(start), whole(stop), whole(step)),
    ),
    dict: makeDict,
    namespace,
    cycler,
    joiner,
    lipsum: () => unsupported("lipsum()"),
    null: null,
  }),
);
