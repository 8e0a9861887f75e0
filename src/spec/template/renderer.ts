import { runInThisContext } from "node:vm";
import type { Environment, Template } from "nunjucks";
import { messageOf } from "../../report/errors.js";
import { nearest } from "../../report/suggest.js";
import type { Findings } from "../findings.js";
import { LimitError } from "../limits.js";
import type { Data, Scalar, SpecNode } from "../node.js";
import { Budget } from "./budget.js";
import { loadNunjucks, type Library } from "./internals.js";
import { rewrite } from "./rewrite.js";
import { createEnvironment } from "./runtime.js";
import { COMMENT_TAGS, scan, TemplateError } from "./scan.js";

export type Variables = Readonly<Record<string, Data | undefined>>;

const OPTIONS = new Map([
  ["output", "--output FILE"],
  ["image", "--image FILE"],
  ["rootfs_tarball", "--rootfs-tarball FILE"],
]);

/** What compiling costs, however short the template. */
const TOKENS_PER_TEMPLATE = 10;

/** Nunjucks would find these on any object, and take them for variables. */
const INHERITED = Object.fromEntries(
  Object.getOwnPropertyNames(Object.prototype).map((name) => [name, undefined]),
);

/** Renders each string of a spec by itself, as Jinja2 would. */
export class Renderer {
  private readonly budget = new Budget();
  private readonly compiled = new Map<string, Template>();
  private engine?: { library: Library; env: Environment };
  /** The undefined variables of the string being rendered, with their lines. */
  private missing = new Map<string, number>();
  private literals: readonly string[] = [];

  constructor(private readonly findings: Findings) {}

  render(node: SpecNode, variables: Variables): SpecNode {
    if (node.kind === "list")
      return { ...node, items: node.items.map((item) => this.render(item, variables)) };
    if (node.kind === "mapping") {
      const entries = [...node.entries].map(
        ([name, { key, value }]) => [name, { key, value: this.render(value, variables) }] as const,
      );
      return { ...node, entries: new Map(entries) };
    }
    return typeof node.value === "string" ? this.renderScalar(node, variables) : node;
  }

  private renderScalar(node: Scalar, variables: Variables): Scalar {
    const report = (message: string, hint: string | (() => string), line = 0): void => {
      this.findings.add("error", node, message, { hint, linesDown: node.literal ? line : 0 });
    };
    this.missing = new Map();
    try {
      const text = this.renderText(node.text, variables);
      if (this.missing.size === 0) return { ...node, text, value: text };
    } catch (thrown) {
      const error =
        thrown instanceof Error && thrown.cause instanceof Error ? thrown.cause : thrown;
      if (error instanceof LimitError) throw node.source.fatal(node.offset, error.message);
      // An undefined variable is the likely cause of whatever went wrong after it.
      if (this.missing.size === 0) {
        const hint = "put text that is not a template between {% raw %} and {% endraw %}";
        report(`template error: ${messageOf(error)}`, hint, lineOf(error));
      }
    }
    for (const [name, line] of this.missing) {
      report(`the variable "${name}" is not defined`, () => undefinedHint(name, variables), line);
    }
    return { ...node, broken: true };
  }

  private renderText(written: string, variables: Variables): string {
    const text = written.replace(/\r\n?/g, "\n").replace(/\n$/, "");
    if (!/\{[{%#]/.test(text)) {
      this.budget.spendCharacters(text.length);
      return text;
    }
    const { text: shape, tokens, literals } = scan(text);
    const template = this.compiled.get(shape) ?? this.compile(shape, tokens);
    this.compiled.set(shape, template);
    this.literals = literals;
    return template.render({ ...INHERITED, ...variables });
  }

  private compile(text: string, tokens: number): Template {
    const { library, env } = (this.engine ??= this.start());
    this.budget.spendTokens(tokens + TOKENS_PER_TEMPLATE);
    // Only its slice syntax is wanted, and it patches every user of Nunjucks in this process.
    const uninstall = text.includes("[") ? library.installJinjaCompat() : undefined;
    let tree;
    try {
      tree = library.parser.parse(text, [], { tags: COMMENT_TAGS });
    } finally {
      uninstall?.();
    }
    const compiler = new library.compiler.Compiler("spec");
    compiler.compile(rewrite(library, tree));
    const obj: unknown = runInThisContext(`(function () {${compiler.getCode()}})()`);
    return new library.Template({ type: "code", obj }, env);
  }

  private start(): { library: Library; env: Environment } {
    const library = loadNunjucks();
    const env = createEnvironment(library, {
      budget: this.budget,
      literals: () => this.literals,
      undefinedVariable: (name, line) => {
        if (!this.missing.has(name)) this.missing.set(name, line);
      },
      undefinedValue: (line) => {
        if (this.missing.size === 0) throw new TemplateError("this expression has no value", line);
      },
    });
    return { library, env };
  }
}

function lineOf(error: unknown): number | undefined {
  if (error instanceof TemplateError) return error.line;
  const counted = error instanceof Error && "lineno" in error && typeof error.lineno === "number";
  return counted ? Math.max(Number(error.lineno) - 1, 0) : undefined;
}

function undefinedHint(name: string, variables: Variables): string {
  const option = OPTIONS.get(name);
  if (option) return `pass ${option}`;
  const match = nearest(name, Object.keys(variables));
  if (match) return `did you mean "${match}"?`;
  return `pass --variable ${name}=VALUE, or write {{ ${name} | default("VALUE") }}`;
}
