import type { Ast } from "../internals.js";
import { Expressions } from "./expressions.js";
import { Mentions } from "./mentions.js";

/** Reads runs of text and tags, and knows their scopes. */
export abstract class Blocks extends Expressions {
  /** Each scope's first statement, which can be written only when the whole template is read. */
  private readonly preambles = new Map<Mentions, Ast[]>();

  root(): Ast {
    const nodes = this.scoped(() => this.body());
    for (const [mentions, preamble] of this.preambles) {
      const names = mentions.own();
      if (names.length > 0) preamble.push(this.output(this.call("$reserve", names)));
    }
    return this.node("Root", nodes);
  }

  protected scoped(read: () => Ast[]): Ast[] {
    const outer = this.mentions;
    const preamble: Ast[] = [];
    this.mentions = new Mentions(outer);
    this.preambles.set(this.mentions, preamble);
    const nodes = read();
    this.mentions = outer;
    return [this.node("NodeList", preamble), ...nodes];
  }

  /** Reads a part of a tag whose names Jinja2 looks up in the block's scope, not outside it. */
  protected inward<T>(read: () => T): T {
    const outer = this.mentions;
    this.mentions = new Mentions(outer);
    const result = read();
    this.mentions = outer;
    return result;
  }

  /** Reads up to a tag with one of these names, and stops before the name. */
  private body(...ends: string[]): Ast[] {
    const nodes: Ast[] = [];
    while (this.peek().kind !== "end") {
      const { kind, value, line } = this.next();
      if (kind === "text") nodes.push(this.output(this.call("$text", Number(value))));
      else if (value === "{{") {
        nodes.push(this.at(line), this.print(this.tuple()));
        this.expect("}}");
      } else if (this.sees(...ends)) return nodes;
      else {
        nodes.push(this.at(line), this.statement());
        this.expect("%}");
      }
    }
    return ends.length > 0 ? this.expected(`"{% ${ends.at(-1) ?? ""} %}"`) : nodes;
  }

  /** Reads from the end of the present tag, up to the name of a closing one. */
  protected inside(...ends: string[]): Ast[] {
    this.take(":");
    this.expect("%}");
    return this.body(...ends);
  }

  /** Likewise, but reads the closing name too, and makes a function of the statements. */
  protected enclosed(end: string, first: Ast[] = []): Ast {
    const nodes = this.scoped(() => this.inside(end));
    this.expect(end);
    return this.closure([...first, ...nodes]);
  }

  /** Nunjucks compiles this to a function that renders the nodes. */
  protected closure(nodes: Ast[]): Ast {
    return this.node("Caller", null, this.node("NodeList", []), this.node("NodeList", nodes));
  }

  protected output(text: Ast): Ast {
    return this.node("Output", [text]);
  }

  protected print(value: Ast): Ast {
    return this.output(this.call("$print", value));
  }

  protected at(line: number): Ast {
    return this.output(this.call("$line", line));
  }

  /** Reads one tag, from its name to just before the last `%}` that belongs to it. */
  protected abstract statement(): Ast;
}
