import type { Ast } from "../internals.js";
import { Cursor } from "./cursor.js";
import { unquote } from "./literals.js";
import { Mentions } from "./mentions.js";

const CONSTANTS = new Map<string, boolean | null>(
  Object.entries({ true: true, True: true, false: false, False: false, none: null, None: null }),
);
const COMPARISONS = ["==", "!=", "<", "<=", ">", ">=", "===", "!==", "in"];

/** A keyword, `*`, `**` or nothing, and the argument's value. */
type Argument = [string, Ast];

/** Jinja2's expressions, from the operator that binds least to the one that binds most. */
export class Expressions extends Cursor {
  /** For each variable that was read, the constant that says whether it must be defined. */
  protected readonly reads: Ast[] = [];
  protected mentions = new Mentions();
  private variablesRead = 0;

  /** Lets the variables read since `start` be undefined: they are asked about, not used. */
  protected excuse(start: number): void {
    for (const required of this.reads.splice(start)) required.value = false;
  }

  protected condition(read: () => Ast): Ast {
    const start = this.reads.length;
    const value = read();
    this.excuse(start);
    return this.call("$truthy", value);
  }

  /** One expression, or a tuple without its parentheses. */
  protected tuple(read = (): Ast => this.expression()): Ast {
    const parts = [read()];
    if (!this.sees(",")) return parts[0] as Ast;
    while (this.take(",") && !this.sees(")", "}}", "%}")) parts.push(read());
    return this.call("$tuple", parts);
  }

  protected expression(): Ast {
    let value = this.or();
    while (this.take("if")) {
      const condition = this.condition(() => this.or());
      const otherwise = this.take("else") ? this.expression() : this.call("$blank");
      value = this.node("InlineIf", condition, value, otherwise);
    }
    return value;
  }

  protected or(): Ast {
    return this.logical("or", () => this.logical("and", () => this.not()));
  }

  private logical(word: "and" | "or", read: () => Ast): Ast {
    const start = this.reads.length;
    let left = read();
    while (this.take(word)) {
      this.excuse(start);
      const branches = [this.call("$held"), read()];
      if (word === "and") branches.reverse();
      left = this.node("InlineIf", this.call("$truthy", left), ...branches);
    }
    return left;
  }

  private not(): Ast {
    if (!this.take("not")) return this.comparisons(this.sum());
    return this.negate(this.condition(() => this.not()));
  }

  private negate(condition: Ast): Ast {
    return this.node("InlineIf", condition, this.lift(false), this.lift(true));
  }

  private seesComparison(): boolean {
    return this.sees(...COMPARISONS) || (this.sees("not") && this.peek(1).value === "in");
  }

  private comparisons(left: Ast): Ast {
    if (!this.seesComparison()) return left;
    const operator = this.take("not") ? `not ${this.next().value}` : this.next().value;
    const result = this.call("$compare", left, operator, this.sum());
    if (!this.seesComparison()) return result;
    return this.node("InlineIf", result, this.comparisons(this.call("$held")), this.lift(false));
  }

  private sum(): Ast {
    const product = (): Ast => this.chain(["*", "/", "//", "%"], () => this.power());
    return this.chain(["+", "-", "~"], product);
  }

  private power(): Ast {
    const before = this.variablesRead;
    let value = this.filtered();
    while (this.take("**")) {
      const baseIsConstant = this.variablesRead === before;
      const exponent = this.filtered();
      value =
        baseIsConstant && this.variablesRead > before
          ? this.call("$constantBase", value, exponent)
          : this.call("$operate", value, [["**", exponent]]);
    }
    return value;
  }

  private chain(operators: string[], read: () => Ast): Ast {
    const first = read();
    const rest: [string, Ast][] = [];
    while (this.sees(...operators)) rest.push([this.next().value, read()]);
    return rest.length > 0 ? this.call("$operate", first, rest) : first;
  }

  private filtered(): Ast {
    const start = this.reads.length;
    let value = this.signed();
    for (;;) {
      if (this.take("|")) value = this.filter(value, start);
      else if (this.take("is")) value = this.test(value, start);
      else if (this.sees("(")) value = this.call("$call", value, this.arguments());
      else return value;
    }
  }

  protected filter(value: Ast, start = this.reads.length): Ast {
    const name = this.name();
    if (name === "default" || name === "d") this.excuse(start);
    return this.call("$filter", name, [["", value], ...this.arguments()]);
  }

  private test(value: Ast, start: number): Ast {
    this.excuse(start);
    const negated = this.take("not");
    const name = this.name();
    const isWord = ["name", "string", "number"].includes(this.peek().kind);
    const isKeyword = this.sees("else", "or", "and", "if", "is") || this.seesComparison();
    const bare = (isWord && !isKeyword) || this.sees("[", "{");
    const values = bare ? [["", this.postfixed()]] : this.arguments();
    const result = this.call("$test", name, [["", value], ...values]);
    return negated ? this.negate(result) : result;
  }

  private signed(): Ast {
    const sign = this.take("-", "+");
    return sign ? this.call("$sign", sign, this.signed()) : this.postfixed();
  }

  protected postfixed(): Ast {
    const start = this.reads.length;
    let value = this.primary();
    for (;;) {
      if (this.take(".")) value = this.attribute(value);
      else if (this.take("[")) value = this.subscript(value);
      else if (this.sees("(")) {
        // What is called must be defined, even in a condition.
        this.reads.length = start;
        value = this.call("$call", value, this.arguments());
      } else return value;
    }
  }

  private attribute(value: Ast): Ast {
    if (this.peek().kind === "number") return this.call("$item", value, this.primary());
    const name = this.name();
    return this.call(this.sees("(") ? "$method" : "$item", value, name);
  }

  private subscript(value: Ast): Ast {
    const bound = (): Ast | null => (this.sees(":", "]") ? null : this.tuple());
    const bounds = [this.sees(":") ? null : this.tuple()];
    while (bounds.length < 3 && this.take(":")) bounds.push(bound());
    this.expect("]");
    return this.call(bounds.length > 1 ? "$slice" : "$item", value, ...bounds);
  }

  protected arguments(): Argument[] {
    if (!this.take("(")) return [];
    return this.separated(")", (): Argument => {
      if (this.peek(1).value !== "=") return [this.take("*", "**") ?? "", this.expression()];
      const keyword = this.name();
      this.expect("=");
      return [keyword, this.expression()];
    });
  }

  private primary(): Ast {
    const { kind, line } = this.peek();
    if (kind === "name") return this.variable();
    if (kind === "number") return this.call("$number", this.next().value.replaceAll("_", ""));
    if (kind === "string") {
      let text = "";
      while (this.peek().kind === "string") text += unquote(this.next().value, line);
      return this.lift(text);
    }
    if (this.take("[")) return this.lift(this.separated("]", () => this.expression()));
    if (this.take("{")) {
      const pairs = this.separated("}", () => this.pair());
      return this.call("$dict", pairs);
    }
    if (!this.take("(")) this.expected("a value");
    const value = this.sees(")") ? this.call("$tuple", []) : this.tuple();
    this.expect(")");
    return value;
  }

  private variable(): Ast {
    const { value: name, line } = this.next();
    if (CONSTANTS.has(name)) return this.lift(CONSTANTS.get(name));
    const required = this.lift(true);
    this.reads.push(required);
    this.mentions.note(name, "read");
    this.variablesRead++;
    return this.call("$get", name, required, line);
  }

  private pair(): Ast[] {
    const { kind, value } = this.peek();
    const bare = kind === "name" && this.peek(1).value === ":" && !CONSTANTS.has(value);
    const key = bare ? this.call("$key", this.name()) : this.expression();
    this.expect(":");
    return [key, this.expression()];
  }
}
