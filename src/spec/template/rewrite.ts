import { isAst, type Ast, type Library } from "./internals.js";
import { TemplateError } from "./scan.js";

const CONSTANTS = new Map<unknown, boolean | null>([
  ["True", true],
  ["False", false],
  ["None", null],
]);
const PRODUCTS = ["Mul", "Div", "FloorDiv", "Mod"];
const OPERATORS = [...PRODUCTS, "Add", "Sub", "Pow", "Concat", "In"];
const OTHER_FILES = ["Include", "Import", "FromImport", "Extends"];
const NOT_JINJA = ["Block", "IfAsync", "AsyncEach", "AsyncAll", "Switch"];
/** Fields that name something instead of reading it. */
const BINDINGS = ["name", "targets"];

/**
 * Nunjucks compiles expressions to JavaScript's operators, whose rules are not Python's. This
 * turns each into a call of one of the `$` filters in runtime.ts.
 */
export function rewrite({ nodes }: Library, tree: Ast): Ast {
  const call = (at: Ast, name: string, ...values: unknown[]): Ast => {
    const { lineno, colno } = at;
    const list = values.map((value) =>
      isAst(value) ? value : new nodes.Literal(lineno, colno, value),
    );
    const filter = new nodes.Symbol(lineno, colno, name);
    return new nodes.Filter(lineno, colno, filter, new nodes.NodeList(lineno, colno, list));
  };

  /** `testing` holds where an undefined variable is being asked about, not used. */
  function visit(node: Ast, testing: boolean): Ast {
    const get = (field: string, lenient = testing): Ast => visit(node[field] as Ast, lenient);
    const type = node.typename;

    if (OTHER_FILES.includes(type))
      throw new TemplateError("a template cannot load other files", node.lineno);
    if (NOT_JINJA.includes(type)) throw new TemplateError("this tag is not supported", node.lineno);
    if (PRODUCTS.includes(type)) return product(node, testing);
    if (OPERATORS.includes(type)) return call(node, "$operate", type, get("left"), get("right"));

    switch (type) {
      case "Symbol":
        if (CONSTANTS.has(node.value))
          return new nodes.Literal(node.lineno, node.colno, CONSTANTS.get(node.value));
        if (!/^[\p{L}_][\p{L}\p{N}_]*$/u.test(String(node.value))) {
          throw new TemplateError(`"${String(node.value)}" is not a variable's name`, node.lineno);
        }
        return testing ? node : call(node, "$need", node, node.value, node.lineno);
      case "Output":
        node.children = children(node).map((child) =>
          child.typename === "TemplateData"
            ? call(child, "$print", call(child, "$text", child.value), child.lineno)
            : call(child, "$print", visit(child, false), child.lineno),
        );
        return node;
      case "If":
      case "InlineIf":
        return descend(node, testing, { cond: call(node, "$truthy", get("cond", true)) });
      case "Not":
        return new nodes.Not(node.lineno, node.colno, call(node, "$truthy", get("target", true)));
      case "And":
      case "Or":
        return descend(node, testing, { left: call(node, "$truthy", get("left", true)) });
      case "For":
        return descend(node, false, { arr: call(node, "$iterate", get("arr")) });
      case "Group":
        // Parentheses round several values are a tuple.
        if (children(node).length === 1) return descend(node, testing);
        return new nodes.Array(node.lineno, node.colno, visitAll(children(node), testing));
      case "Pair":
        return descend(node, testing, { key: node.key });
      case "Macro":
      case "Caller":
        return descend(node, false, { args: node.args });
      case "Is":
        return test(node);
      case "Compare":
        return compare(node, testing);
      case "LookupVal":
        return lookup(node, testing);
      case "FunCall":
        return call(node, "$call", get("name", false), ...visitAll(children(node.args), testing));
      case "Filter": {
        const name = (node.name as Ast).value;
        const tests = name === "default" || name === "d";
        const values = children(node.args).map((value, index) =>
          visit(value, testing || (tests && index === 0)),
        );
        return call(node, "$filter", name, ...values);
      }
      default:
        return descend(node, testing);
    }
  }

  function visitAll(list: readonly Ast[], testing: boolean): Ast[] {
    return list.map((child) => visit(child, testing));
  }

  function descend(node: Ast, testing: boolean, done: Record<string, unknown> = {}): Ast {
    for (const [field, value] of Object.entries(node)) {
      if (field in done || BINDINGS.includes(field)) continue;
      if (isAst(value)) node[field] = visit(value, testing);
      else if (Array.isArray(value)) node[field] = visitAll(value.filter(isAst), testing);
    }
    return Object.assign(node, done);
  }

  /** Nunjucks ranks `*`, `/`, `//` and `%` apart; Jinja2 takes them from left to right. */
  function product(node: Ast, testing: boolean): Ast {
    const extend = (left: Ast | undefined, operator: string, part: Ast): Ast => {
      if (PRODUCTS.includes(part.typename)) {
        return extend(extend(left, operator, part.left as Ast), part.typename, part.right as Ast);
      }
      return left
        ? call(part, "$operate", operator, left, visit(part, testing))
        : visit(part, testing);
    };
    return extend(undefined, "", node);
  }

  function compare(node: Ast, testing: boolean): Ast {
    const chain = (node.ops as Ast[]).flatMap((operand) => [
      operand.type,
      visit(operand.expr as Ast, testing),
    ]);
    return call(node, "$compare", visit(node.expr as Ast, testing), ...chain);
  }

  function test(node: Ast): Ast {
    const right = node.right as Ast;
    const called = right.typename === "FunCall";
    const name = String((called ? (right.name as Ast) : right).value).replace("null", "none");
    const values = called ? visitAll(children(right.args), false) : [];
    return call(node, "$test", name, visit(node.left as Ast, true), ...values);
  }

  function lookup(node: Ast, testing: boolean): Ast {
    const target = visit(node.target as Ast, testing);
    const index = node.val as Ast;
    const slice = index.typename === "Slice" ? index : undefined;
    if (!slice) return call(node, "$item", target, visit(index, testing));
    const bounds = [slice.start, slice.stop, slice.step].filter(isAst);
    return call(node, "$slice", target, ...visitAll(bounds, testing));
  }

  return visit(tree, false);
}

function children(node: unknown): Ast[] {
  return (node as Ast).children as Ast[];
}
