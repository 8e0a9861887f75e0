import { checkCount } from "../budget.js";
import { TemplateError, unsupported } from "../errors.js";
import { percent } from "./format.js";
import { arithmetic, integer } from "./numbers.js";
import { escape, like, str } from "./print.js";
import { repeat } from "./text.js";
import { BLANK, isList, kindOf, Markup, ofKind, isText, type List } from "./values.js";

export type Operate = (left: unknown, operator: string, right: unknown) => unknown;
export type Terms = [operator: string, value: unknown][];

const isSequence = (value: unknown): value is List =>
  isList(value) && (!value.kind || value.kind === "tuple");

/** Applies a binary operator. */
export const operate: Operate = (left, operator, right) => {
  if (operator === "~") return str(left) + str(right);
  if (operator === "%" && isText(left)) return percent(left, right);
  if (operator === "+") return add(left, right);
  if (operator === "*" && (isText(left) || isSequence(left))) return multiply(left, right);
  if (operator === "*" && (isText(right) || isSequence(right))) return multiply(right, left);
  if (operator === "-" && [left, right].some((side) => kindOf(side)?.startsWith("dict_")))
    unsupported("subtracting keys() or items()");
  return arithmetic(left, operator, right);
};

function add(left: unknown, right: unknown): unknown {
  if (isList(left) && isList(right)) {
    const kind = left.kind === "tuple" && right.kind === "tuple" ? "tuple" : undefined;
    return ofKind(kind, [...left, ...right]);
  }
  const both = [left, right];
  if (!both.every((side) => isText(side) || side === BLANK)) return arithmetic(left, "+", right);
  if (!both.some((side) => side instanceof Markup)) return str(left) + str(right);
  return new Markup(escape(left).text + escape(right).text);
}

function multiply(value: unknown, factor: unknown): unknown {
  const times = Math.max(integer(factor), 0);
  if (!isList(value)) return like(value, repeat(str(value), times));
  const length = value.length * times;
  checkCount(length);
  const copies = Array.from({ length }, (_, at) => value[at % value.length]);
  return ofKind(value.kind, copies);
}

/**
 * Works out a row of operators from the left, with `~` first as in Jinja2. Where that fails, as
 * `"p" ~ n + 1` does, `~` comes last as in Nunjucks.
 */
export function evaluate(first: unknown, rest: Terms, apply: Operate): unknown {
  const fold = (early: (operator: string) => boolean): unknown => {
    const terms: Terms = [["", first]];
    for (const [operator, value] of rest) {
      const last = terms.at(-1);
      if (last && early(operator)) last[1] = apply(last[1], operator, value);
      else terms.push([operator, value]);
    }
    return terms.reduce(
      (sum, [operator, value]) => (operator ? apply(sum, operator, value) : value),
      first,
    );
  };
  try {
    return fold((operator) => operator === "~");
  } catch (error) {
    const concatenates = rest.some(([operator]) => operator === "~");
    if (!(error instanceof TemplateError) || !concatenates) throw error;
    return fold((operator) => operator !== "~");
  }
}
