import { runInThisContext } from "node:vm";
import type { Template } from "nunjucks";
import { messageOf } from "../../report/errors.js";
import { nearest } from "../../report/suggest.js";
import type { Findings } from "../findings.js";
import { LimitError } from "../limits.js";
import type { Data, Scalar, SpecNode } from "../node.js";
import { Budget } from "./budget.js";
import { TemplateError } from "./errors.js";
import { loadNunjucks, type Library } from "./internals.js";
import { Runtime } from "./runtime.js";
import { scan, type Token } from "./syntax/scan.js";
import { parse } from "./syntax/statements.js";

/** Template variables, by name. */
export type Variables = Readonly<Record<string, Data | undefined>>;

const OPTIONS = new Map([
  ["output", "--output FILE"],
  ["image", "--image FILE"],
  ["rootfs_tarball", "--rootfs-tarball FILE"],
]);

/** What compiling costs, however short the template. */
const TOKENS_PER_TEMPLATE = 10;

/** Renders each string of a spec by itself, as Jinja2 would. */
export class Renderer {
  private readonly budget = new Budget();
  private readonly compiled = new Map<string, Template>();
  private engine?: { library: Library; runtime: Runtime };
  /** The undefined variables of the string being rendered, with their lines. */
  private missing = new Map<string, number>();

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

  /** Like `render`, but text such as "false", which is all that --variable can give, is false. */
  renderCondition(node: SpecNode, variables: Variables): SpecNode {
    const isText = node.kind === "scalar" && typeof node.value === "string";
    return isText ? this.renderScalar(node, variables, true) : node;
  }

  private renderScalar(node: Scalar, variables: Variables, switches = false): Scalar {
    const report = (message: string, hint: string | (() => string), line = 0): void => {
      this.findings.add("error", node, message, { hint, linesDown: node.literal ? line : 0 });
    };
    this.missing = new Map();
    try {
      const text = this.renderText(node.text, variables, switches);
      if (this.missing.size === 0) return { ...node, text, value: text };
    } catch (error) {
      if (error instanceof LimitError) throw node.source.fatal(node.offset, error.message);
      // An undefined variable is the likely cause of whatever went wrong after it.
      if (this.missing.size === 0) {
        const hint = "put text that is not a template between {% raw %} and {% endraw %}";
        const line = error instanceof TemplateError ? error.line : undefined;
        report(`template error: ${messageOf(error)}`, hint, line);
      }
    }
    for (const [name, line] of this.missing) {
      report(`the variable "${name}" is not defined`, () => undefinedHint(name, variables), line);
    }
    return { ...node, broken: true };
  }

  private renderText(written: string, variables: Variables, switches: boolean): string {
    const text = written.replace(/\r\n?/g, "\n").replace(/\n$/, "");
    if (!/\{[{%#]/.test(text)) {
      this.budget.spendCharacters(text.length);
      return text;
    }
    const { shape, tokens, texts, words } = scan(text);
    const { library, runtime } = (this.engine ??= this.start());
    let template = this.compiled.get(shape);
    if (!template) {
      this.budget.spendTokens(words + TOKENS_PER_TEMPLATE);
      template = compile(library, runtime, tokens);
      this.compiled.set(shape, template);
    }
    return runtime.render(template, { texts, variables, missing: this.missing, switches });
  }

  private start(): { library: Library; runtime: Runtime } {
    const library = loadNunjucks();
    return { library, runtime: new Runtime(library, this.budget) };
  }
}

function compile(library: Library, runtime: Runtime, tokens: readonly Token[]): Template {
  const compiler = new library.compiler.Compiler("spec");
  compiler.compile(parse(library, tokens));
  const obj: unknown = runInThisContext(`(function () {${compiler.getCode()}})()`);
  return new library.Template({ type: "code", obj }, runtime.env);
}

function undefinedHint(name: string, variables: Variables): string {
  const option = OPTIONS.get(name);
  if (option) return `pass ${option}`;
  const match = nearest(name, Object.keys(variables));
  if (match) return `did you mean "${match}"?`;
  return `pass --variable ${name}=VALUE, or write {{ ${name} | default("VALUE") }}`;
}
