// Rewrites the parts of the manual that come from declarations in the code. With --check, it
// changes nothing and fails if one is out of date. It also fails if a public name has no doc comment.
import { readFileSync, writeFileSync } from "node:fs";
import { format, resolveConfig } from "prettier";
import { createProgram } from "../dist/src/cli/program.js";
import { keyTable } from "../dist/src/steps/describe.js";
import { Registry } from "../dist/src/steps/registry.js";
import { apiPages, missingComments } from "./api/page.js";
import { readApi } from "./api/read.js";
import { manualPage } from "./manual-page.js";

const { steps } = await Registry.load();

for (const step of steps) {
  await replaceTable(
    `plugins/${step.name}/README.md`,
    ["Key", "Type", "Default", "Meaning"],
    keyTable(step),
  );
}
const index = steps.map(({ name, summary }) => [
  `[${name}](../plugins/${name}/README.md)`,
  summary,
]);
await replaceTable("docs/steps.md", ["Step", "What it does"], index);
update("docs/vmdb2-ts.1", manualPage(createProgram(), steps));

const api = readApi({ "vmdb2-ts": "src/index.ts", "vmdb2-ts/testing": "src/testing/index.ts" });
for (const [name, text] of apiPages(api)) await updateMarkdown(`docs/${name}`, text);
for (const message of missingComments(api)) {
  console.error(message);
  process.exitCode = 1;
}

async function replaceTable(path, heading, rows) {
  const table = [heading, heading.map(() => "-"), ...rows].map((row) => `| ${row.join(" | ")} |\n`);
  const old = new RegExp(`^\\| ${heading[0]} .*\\n(\\|.*\\n)*`, "m");
  const before = readFileSync(path, "utf8");
  if (!old.test(before)) throw new Error(`${path} has no table that starts with "${heading[0]}"`);
  await updateMarkdown(
    path,
    before.replace(old, () => table.join("")),
  );
}

async function updateMarkdown(path, text) {
  const options = { ...(await resolveConfig(path)), filepath: path };
  update(path, await format(text, options));
}

function update(path, after) {
  if (after === readFileSync(path, "utf8")) return;
  if (process.argv.includes("--check")) {
    console.error(`${path} is out of date: run npm run docs`);
    process.exitCode = 1;
  } else writeFileSync(path, after);
}
