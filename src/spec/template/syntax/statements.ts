import { fail, unsupported } from "../errors.js";
import type { Ast, Library } from "../internals.js";
import { Blocks } from "./blocks.js";
import type { Token } from "./scan.js";

/** What a value is assigned to: a name, or several to unpack it into. */
export type Target = string | Target[];

const OTHER_FILES = ["include", "import", "from", "extends"];

/**
 * Makes the tree that Nunjucks compiles. Nunjucks's own parser ranks the operators differently
 * from Jinja2's, and lacks much of its syntax.
 */
export function parse(library: Library, tokens: readonly Token[]): Ast {
  return new Statements(library, tokens).root();
}

class Statements extends Blocks {
  protected statement(): Ast {
    const { line } = this.peek();
    const tag = this.name();
    if (OTHER_FILES.includes(tag))
      fail("unlike in Jinja2, a template cannot load other files", line);
    switch (tag) {
      case "if":
        return this.if();
      case "for":
        return this.for();
      case "set":
        return this.set();
      case "with":
        return this.with();
      case "macro": {
        const name = this.name();
        return this.assignment(name, this.macro(name, this.parameters(), "endmacro"));
      }
      case "call":
        return this.callBlock();
      case "filter":
        return this.print(this.captured("endfilter", true));
      case "block":
        return this.block();
      case "print": {
        const parts = [this.print(this.expression())];
        while (this.take(",")) parts.push(this.print(this.expression()));
        return this.node("NodeList", parts);
      }
      case "autoescape":
        if (!this.take("false", "False")) unsupported("autoescape", line);
        return this.output(this.call("$with", [], this.enclosed("endautoescape")));
      default:
        return fail(`the tag "${tag}" is unknown, or out of place`, line);
    }
  }

  private if(): Ast {
    const condition = this.condition(() => this.tuple());
    this.mentions.conditions++;
    const body = this.inside("elif", "elseif", "else", "endif");
    const { value: word, line } = this.next();
    let otherwise: Ast[] = [];
    if (word === "else") {
      otherwise = this.inside("endif");
      this.expect("endif");
    } else if (word !== "endif") otherwise = [this.at(line), this.if()];
    this.mentions.conditions--;
    return this.node(
      "If",
      condition,
      this.node("NodeList", body),
      this.node("NodeList", otherwise),
    );
  }

  private for(): Ast {
    const target = this.target();
    this.expect("in");
    const values = this.tuple(() => this.or());
    let filter: Ast | null = null;
    if (this.take("if")) {
      const condition = this.inward(() => this.condition(() => this.expression()));
      filter = this.closure([this.node("If", condition, this.output(this.lift("keep")), null)]);
    }
    // Any loop here may call itself, so the word changes nothing.
    this.take("recursive");
    const body = this.closure(this.scoped(() => this.inside("else", "endfor")));
    const otherwise = this.next().value === "else" ? this.enclosed("endfor") : null;
    return this.output(this.call("$for", values, target, filter, body, otherwise));
  }

  private target(): Target {
    const one = (): Target => {
      if (!this.take("(")) return this.name();
      const inner = this.target();
      this.expect(")");
      return inner;
    };
    const first = one();
    if (!this.sees(",")) return first;
    const all = [first];
    while (this.take(",") && !this.sees("in", "=", ")")) all.push(one());
    return all;
  }

  private assignment(target: Target, value: Ast): Ast {
    for (const name of namesIn(target)) this.mentions.note(name, "set");
    return this.output(this.call("$set", target, value));
  }

  private set(): Ast {
    const value = (): Ast => (this.take("=") ? this.tuple() : this.captured("endset", false));
    if (this.peek(1).value !== ".") return this.assignment(this.target(), value());
    const owner = this.call("$get", this.name(), true, this.peek().line);
    this.expect(".");
    return this.output(this.call("$setAttribute", owner, this.name(), value()));
  }

  /** The text of a block, after the filters that its tag names. */
  private captured(end: string, startsWithFilter: boolean): Ast {
    let value = this.call("$held");
    if (startsWithFilter) value = this.inward(() => this.filter(value));
    while (this.take("|")) value = this.inward(() => this.filter(value));
    const filters = this.closure([this.output(this.call("$hold", value))]);
    return this.call("$capture", this.enclosed(end), filters);
  }

  private with(): Ast {
    const pairs: [Target, Ast][] = [];
    while (!this.sees("%}")) {
      if (pairs.length > 0) this.expect(",");
      const target = this.target();
      this.expect("=");
      pairs.push([target, this.expression()]);
    }
    return this.output(this.call("$with", pairs, this.enclosed("endwith")));
  }

  private block(): Ast {
    const name = this.name();
    const scoped = this.take("scoped");
    const body = this.enclosed("endblock");
    this.take(name);
    return this.output(scoped ? this.call("$with", [], body) : this.call("$block", body));
  }

  private parameters(): [string, Ast | undefined][] {
    this.expect("(");
    return this.separated(")", () => [
      this.name(),
      this.take("=") ? this.inward(() => this.expression()) : undefined,
    ]);
  }

  private macro(name: string, parameters: [string, Ast | undefined][], end: string): Ast {
    const defaults = parameters.flatMap(([parameter, value]) => {
      if (!value) return [];
      const assign = this.output(this.call("$set", parameter, value));
      return this.node("If", this.call("$omitted", parameter), assign, null);
    });
    const names = parameters.map(([parameter]) => parameter);
    return this.call("$macro", name, names, this.enclosed(end, defaults));
  }

  private callBlock(): Ast {
    const parameters = this.sees("(") ? this.parameters() : [];
    const call = this.postfixed();
    const [, values] = ((call.args as Ast | undefined)?.children ?? []) as (Ast | undefined)[];
    if (values?.typename !== "Array") return this.expected("a macro's arguments");
    (values.children as Ast[]).push(
      this.lift(["caller", this.macro("caller", parameters, "endcall")]),
    );
    return this.print(call);
  }
}

function namesIn(target: Target): string[] {
  return typeof target === "string" ? [target] : target.flatMap(namesIn);
}
