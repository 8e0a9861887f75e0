import { existsSync, readFileSync } from "node:fs";
import { keyTable } from "../steps/describe.js";
import { Registry } from "../steps/registry.js";
import { specSchema } from "../steps/schema.js";
import { usageError } from "../report/errors.js";
import { didYouMean } from "../report/suggest.js";
import type { Terminal } from "./terminal.js";

export interface PluginFlags {
  readonly plugin?: readonly string[];
}

/** `vmdb2-ts steps [NAME]`. */
export async function stepsCommand(
  name: string | undefined,
  { plugin }: PluginFlags,
  terminal: Terminal,
): Promise<void> {
  const registry = await Registry.load([], plugin);
  const width = Math.max(...registry.names.map(({ length }) => length));
  if (name === undefined) {
    for (const step of registry.steps)
      terminal.print(`${step.name.padEnd(width)}  ${step.summary}`);
    return;
  }
  const step = registry.find(name);
  if (!step)
    throw usageError(`unknown step "${name}"`, didYouMean(name, registry.names, "the steps are"));
  terminal.print(`${step.name}: ${step.summary}\n`);
  const page = new URL(`../../../plugins/${step.name}/README.md`, import.meta.url);
  const example = existsSync(page)
    ? /```yaml\n([^]*?)```/.exec(readFileSync(page, "utf8"))?.[1]
    : undefined;
  if (example) terminal.print(example.replace(/^(?=.)/gm, "  "));
  for (const row of keyTable(step)) {
    const [key = "", type = "", fallback = "", meaning = ""] = row.map((cell) =>
      cell.replaceAll("`", ""),
    );
    const ifOmitted = fallback ? `default ${fallback}` : "optional";
    const need = fallback === "required" ? fallback : ifOmitted;
    terminal.print(`${key} (${type}; ${need})${meaning && `\n    ${meaning}`}`);
  }
}

/** `vmdb2-ts schema`. */
export async function schemaCommand({ plugin }: PluginFlags, terminal: Terminal): Promise<void> {
  terminal.print(JSON.stringify(specSchema((await Registry.load([], plugin)).steps), null, 2));
}
