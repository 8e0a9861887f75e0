import { readdirSync, readFileSync } from "node:fs";
import ts from "typescript";

/** The code that judges a spec or its result. Elsewhere, an error says that the work itself failed. */
const JUDGES = [
  "plugins",
  "src/spec",
  "src/steps",
  "src/plan",
  "src/check",
  "src/run",
  "src/files",
  "src/lock",
  "src/target",
];
const REFUSES =
  /(Error|Failure)$|(^|\.)(error|fatal|fail|unsupported|mustBe|refuse\w*|refusal|matching)$|^checker\[/;

/** Each place that can stop a build, as its message with "…" for what is filled in, and how often it occurs. */
export function refusalsInSource() {
  const counts = new Map();
  for (const folder of JUDGES)
    for (const name of readdirSync(folder, { recursive: true }).filter((file) =>
      file.endsWith(".ts"),
    )) {
      const visit = (node) => {
        if (isRefusal(node)) counts.set(wordsOf(node), (counts.get(wordsOf(node)) ?? 0) + 1);
        ts.forEachChild(node, visit);
      };
      visit(
        ts.createSourceFile(
          name,
          readFileSync(`${folder}/${name}`, "utf8"),
          ts.ScriptTarget.Latest,
          true,
        ),
      );
    }
  return [...counts]
    .map(([words, count]) => (count > 1 ? `${words} (${count} times)` : words))
    .sort();
}

function isRefusal(node) {
  if (!ts.isCallExpression(node) && !ts.isNewExpression(node)) return false;
  const callee = node.expression.getText();
  return (
    REFUSES.test(callee) ||
    (callee.endsWith(".add") && node.arguments[0].getText().includes('"error"'))
  );
}

/** The first sentence among a call's arguments, or else the call's own text. */
function wordsOf(call) {
  const find = (node) => {
    if (ts.isObjectLiteralExpression(node)) return undefined;
    if (ts.isTemplateExpression(node))
      return [node.head, ...node.templateSpans.map(({ literal }) => literal)]
        .map(({ text }) => text)
        .join("…");
    if (ts.isStringLiteralLike(node)) return node.text.includes(" ") ? node.text : undefined;
    return ts.forEachChild(node, find);
  };
  const words =
    call.arguments?.map(find).find(Boolean) ?? call.getText().replace(/\s+|,(?=\s*[)}\]])/g, "");
  return words.replace(/\s+/g, " ").trim().slice(0, 100).trim();
}
