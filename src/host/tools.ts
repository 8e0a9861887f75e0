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
  /** The build is only slower without it. */
  readonly optional?: boolean;
}

export function tool(name: string, debianPackage = name): Tool {
  return { name, package: debianPackage };
}

export function speedUp(name: string): Tool {
  return { ...tool(name), optional: true };
}

export function missingTools(tools: readonly Tool[]): Tool[] {
  const distinct = new Map(
    tools
      .toSorted((a, b) => Number(!a.optional) - Number(!b.optional))
      .map((needed) => [needed.name, needed]),
  );
  return [...distinct.values()].filter(({ name, files }) =>
    files ? !files.some((file) => existsSync(file)) : !which(name),
  );
}

export function packagesOf(tools: readonly Tool[]): string[] {
  return [...new Set(tools.map((needed) => needed.package))].sort();
}

export function describeMissing(missing: readonly Tool[]): Problem {
  const required = missing.filter(({ optional }) => !optional);
  const list = (tools: readonly Tool[]): string =>
    tools.map((needed) => `${needed.name} (package ${needed.package})`).join(", ");
  return {
    severity: required.length > 0 ? "error" : "note",
    message:
      required.length > 0
        ? `this host lacks ${list(required)}`
        : `the build would be faster with ${list(missing)}`,
    hint: `pass --install-deps, or run: sudo apt-get install ${packagesOf(missing).join(" ")}`,
  };
}
