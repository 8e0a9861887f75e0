// Rewrites the parts of the manual that come from declarations in the code. With --check, it
// changes nothing and fails if one is out of date.
import { readFileSync, writeFileSync } from "node:fs";
import { format, resolveConfig } from "prettier";
import { createProgram } from "../dist/src/cli/program.js";
import { keyTable } from "../dist/src/engine/describe.js";
import { Registry } from "../dist/src/engine/registry.js";
import { manualPage } from "./manual-page.js";

const { steps } = await Registry.load();

for (const step of steps) {
  await replaceTable(
    `plugins/${step.name}.md`,
    ["Key", "Type", "Default", "Meaning"],
    keyTable(step),
  );
}
const index = steps.map(({ name, summary }) => [`[${name}](../plugins/${name}.md)`, summary]);
await replaceTable("docs/steps.md", ["Step", "What it does"], index);
update("docs/vmdb2-ts.1", manualPage(createProgram(), steps));

async function replaceTable(path, heading, rows) {
  const table = [heading, heading.map(() => "-"), ...rows].map((row) => `| ${row.join(" | ")} |\n`);
  const old = new RegExp(`^\\| ${heading[0]} .*\\n(\\|.*\\n)*`, "m");
  const before = readFileSync(path, "utf8");
  if (!old.test(before)) throw new Error(`${path} has no table that starts with "${heading[0]}"`);
  const options = { ...(await resolveConfig(path)), filepath: path };
  const after = await format(
    before.replace(old, () => table.join("")),
    options,
  );
  update(path, after);
}

function update(path, after) {
  if (after === readFileSync(path, "utf8")) return;
  if (process.argv.includes("--check")) {
    console.error(`${path} is out of date: run npm run docs`);
    process.exitCode = 1;
  } else writeFileSync(path, after);
}
