import { existsSync } from "node:fs";
import { BuildError, type Problem } from "../../report/errors.js";
import { which } from "../process/environment.js";
import { asRoot } from "./capabilities.js";

/** Something that the host must have installed. A step lists these in `needs`. */
export interface Tool {
  /** The command to look for on PATH. If `files` is given, this is only a name for messages. */
  readonly name: string;
  /** The Debian package that provides it. */
  readonly package: string;
  /** Paths to look for instead of a command. The tool is present if any of them exists. */
  readonly files?: readonly string[];
  /** The build works without the tool, but is slower. */
  readonly optional?: boolean;
  /** Why installing the package would not be enough, if it would not. */
  readonly obstacle?: Obstacle;
  /** @internal What the user can do instead, if some hosts' archives lack the package. */
  readonly otherwise?: string;
}

/** What is wrong with the host, and the way out. */
export interface Obstacle {
  /** What is wrong. */
  readonly message: string;
  /** What the user can do about it. */
  readonly hint: string;
}

/** Describes a command that a step needs. By default its Debian package has the same name. */
export function tool(name: string, debianPackage = name): Tool {
  return { name, package: debianPackage };
}

/** Describes a command that only makes the build faster. */
export function speedUp(name: string): Tool {
  return { ...tool(name), optional: true };
}

/** The tools that the host lacks. One that is listed as both optional and required is required. */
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

/** Throws an error that names the tools that the host lacks, if it lacks any. */
export function requireTools(tools: readonly Tool[]): void {
  const missing = missingTools(tools);
  if (missing.length === 0) return;
  const { message, hint } = describeMissing(missing);
  throw new BuildError(message, { hint });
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
    hint: [
      `pass --install-deps, or run: ${asRoot(`apt-get install ${packagesOf(missing).join(" ")}`)}`,
      ...missing.flatMap(({ package: name, otherwise }) =>
        otherwise ? `if this host's archive has no ${name}, ${otherwise}` : [],
      ),
    ].join("\n  "),
  };
}
