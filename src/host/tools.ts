import { existsSync } from "node:fs";
import type { Problem } from "../report/errors.js";
import { which } from "./environment.js";

/** Something that the host must have installed. */
export interface Tool {
  /** The command; or, with `files`, just what to call it. */
  readonly name: string;
  /** The Debian package that provides it. */
  readonly package: string;
  /** It is present if any of these exists. */
  readonly files?: readonly string[];
}

export function tool(name: string, debianPackage = name): Tool {
  return { name, package: debianPackage };
}

export function missingTools(tools: readonly Tool[]): Tool[] {
  const distinct = new Map(tools.map((needed) => [needed.name, needed]));
  return [...distinct.values()].filter(({ name, files }) =>
    files ? !files.some((file) => existsSync(file)) : !which(name),
  );
}

export function packagesOf(tools: readonly Tool[]): string[] {
  return [...new Set(tools.map((needed) => needed.package))].sort();
}

export function describeMissing(missing: readonly Tool[]): Problem {
  return {
    severity: "error",
    message: `this host lacks ${missing.map((needed) => `${needed.name} (package ${needed.package})`).join(", ")}`,
    hint: `pass --install-deps, or run: sudo apt-get install ${packagesOf(missing).join(" ")}`,
  };
}
