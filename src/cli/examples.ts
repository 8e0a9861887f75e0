import { readdirSync, readFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { Findings } from "../spec/findings.js";
import { childrenOf, type SpecNode } from "../spec/node.js";
import { readDocument } from "../spec/read.js";

/** The examples are shipped in the package, beside dist/. */
export const EXAMPLES = fileURLToPath(new URL("../../../examples", import.meta.url));

/** The names of the example specs, without ".vmdb". */
export function exampleNames(): string[] {
  const specs = readdirSync(EXAMPLES).filter((file) => file.endsWith(".vmdb"));
  return specs.map((file) => basename(file, ".vmdb")).sort();
}

/** The comment that opens an example. It says what the example builds and how to run it. */
export function introductionOf(name: string): string {
  const text = readFileSync(join(EXAMPLES, `${name}.vmdb`), "utf8");
  const comment = /^(#.*\n)*/.exec(text)?.[0] ?? "";
  return comment.replace(/^# ?/gm, "").trim();
}

/** An example's spec, followed by every file that it needs. Paths are relative to EXAMPLES. */
export function filesOf(name: string): string[] {
  const shipped = new Set(readdirSync(EXAMPLES, { recursive: true, encoding: "utf8" }));
  const needed = new Set([`${name}.vmdb`]);
  // The loop also visits the files that it adds to the set.
  for (const file of needed) {
    if (!file.endsWith(".vmdb")) continue;
    // Any value may name a file: an include, a plugin, or a variable that holds a playbook's name.
    for (const value of valuesIn(file)) {
      const path = join(dirname(file), value);
      if (/\.\w+$/.test(path) && shipped.has(path)) needed.add(path);
    }
  }
  return [...needed];
}

function valuesIn(file: string): string[] {
  const bytes = readFileSync(join(EXAMPLES, file));
  const { steps, plugins, variables } = readDocument(file, bytes, new Findings());
  return [...steps, ...plugins, ...(variables ? [variables] : [])].flatMap(textsIn);
}

function textsIn(node: SpecNode): string[] {
  return node.kind === "scalar" ? [node.text] : childrenOf(node).flatMap(textsIn);
}
