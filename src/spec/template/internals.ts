import { createRequire } from "node:module";
import type * as Nunjucks from "nunjucks";

/** A node of Nunjucks's syntax tree. Its other properties depend on `typename`. */
export interface Ast {
  readonly typename: string;
  readonly lineno: number;
  readonly colno: number;
  [field: string]: unknown;
}

export type NodeName =
  | "Root"
  | "NodeList"
  | "Output"
  | "If"
  | "InlineIf"
  | "Caller"
  | "Filter"
  | "Symbol"
  | "Literal"
  | "Array";

/** The parts that Nunjucks exports for extensions but its typings leave out. */
interface Internals {
  readonly nodes: Record<NodeName, new (line: number, column: number, ...fields: unknown[]) => Ast>;
  readonly compiler: {
    Compiler: new (name: string) => { compile(tree: Ast): void; getCode(): string };
  };
  readonly Template: new (source: object, env: Nunjucks.Environment) => Nunjucks.Template;
}

export type Library = Internals & Pick<typeof Nunjucks, "Environment">;

export function loadNunjucks(): Library {
  return createRequire(import.meta.url)("nunjucks") as Library;
}

export function isAst(value: unknown): value is Ast {
  return typeof value === "object" && value !== null && "typename" in value;
}
