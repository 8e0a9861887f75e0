import { fail } from "../errors.js";
import { BLANK, type Callable } from "./values.js";

/** Functions by the names that templates use. A Map has no inherited names to find. */
export type Table = ReadonlyMap<string, Callable>;

export function table(functions: Record<string, Callable>): Table {
  return new Map(Object.entries(functions));
}

/**
 * Makes a function that takes its arguments by position or by keyword. `signature` lists their
 * names, with `?` after those that may be left out.
 */
export function define(signature: string, run: (...values: unknown[]) => unknown): Callable {
  const parameters = signature.split(" ").filter(Boolean);
  const names = parameters.map((parameter) => parameter.replace("?", ""));
  return (values, keywords) => {
    if (values.length > names.length) fail("there are too many arguments");
    for (const keyword of keywords.keys()) {
      if (!names.includes(keyword)) fail(`there is no argument named "${keyword}"`);
      if (names.indexOf(keyword) < values.length) fail(`the argument "${keyword}" is given twice`);
    }
    const bound = names.map((name, at) => {
      const required = name === parameters[at];
      if (at >= values.length && !keywords.has(name))
        return required ? fail(`the argument "${name}" is missing`) : undefined;
      const value = at < values.length ? values[at] : keywords.get(name);
      // An undefined argument must not pass for one that was left out.
      return value === undefined && !required ? BLANK : value;
    });
    return run(...bound);
  };
}
