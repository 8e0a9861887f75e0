import { fail } from "../errors.js";
import { isAst, type Ast, type Library, type NodeName } from "../internals.js";
import type { Token } from "./scan.js";

/** Reads tokens, and makes the nodes that Nunjucks compiles. */
export class Cursor {
  private position = 0;

  constructor(
    private readonly library: Library,
    private readonly tokens: readonly Token[],
  ) {}

  protected peek(ahead = 0): Token {
    const token = this.tokens[this.position + ahead];
    return token ?? { kind: "end", value: "", line: this.tokens.at(-1)?.line ?? 0 };
  }

  protected next(): Token {
    const token = this.peek();
    this.position++;
    return token;
  }

  /** Whether one of these words or marks is next. */
  protected sees(...words: string[]): boolean {
    return words.includes(this.peek().value);
  }

  /** Moves past one of these words or marks, if it is next, and returns it. */
  protected take(...words: string[]): string | undefined {
    return this.sees(...words) ? this.next().value : undefined;
  }

  protected expect(word: string): void {
    if (!this.take(word)) this.expected(`"${word}"`);
  }

  protected name(): string {
    return this.peek().kind === "name" ? this.next().value : this.expected("a name");
  }

  protected expected(what: string): never {
    const { kind, value, line } = this.peek();
    return fail(`expected ${what}, not ${kind === "end" ? "the end" : `"${value}"`}`, line);
  }

  /** Reads items up to a closing mark. A comma may follow the last. */
  protected separated<T>(closing: string, read: () => T): T[] {
    const all: T[] = [];
    while (!this.take(closing)) {
      all.push(read());
      if (!this.sees(closing)) this.expect(",");
    }
    return all;
  }

  protected node(type: NodeName, ...fields: unknown[]): Ast {
    return new this.library.nodes[type](0, 0, ...fields);
  }

  /** Makes a node of a constant, or of an array of nodes and constants. */
  protected lift(value: unknown): Ast {
    if (isAst(value)) return value;
    if (!Array.isArray(value)) return this.node("Literal", value);
    const parts = value.map((part) => this.lift(part));
    return this.node("Array", parts);
  }

  /** Calls one of the helpers in runtime.ts, which Nunjucks knows as filters. */
  protected call(helper: string, ...values: unknown[]): Ast {
    const parts = values.map((value) => this.lift(value));
    return this.node("Filter", this.node("Symbol", helper), this.node("NodeList", parts));
  }
}
