import type { Plan, PlanEntry } from "../engine/plan.js";
import { printable } from "../host/lines.js";

/** The plan as `--dry-run` prints it: each step with the rendered values that the spec gave. */
export function describePlan({ steps, secrets }: Plan): string {
  return printable(
    steps
      .map((entry) => secrets.mask(describeStep(entry, (text) => secrets.maskSource(text))))
      .join("\n"),
  );
}

function describeStep(entry: PlanEntry, maskBody: (text: string) => string): string {
  const { values, definition, unless } = entry;
  // A file that others may not read is taken to hold a secret.
  const isPrivate = typeof values.perm === "number" && (values.perm & 0o004) === 0;
  const lines = [...new Set([entry.name, ...entry.nodes.keys()])].flatMap((name) => {
    const value = values[name];
    const { role, show } = definition.keys[name]?.shape ?? {};
    if (role === "secret" || (role === "body" && isPrivate) || name === "key-cmd")
      return `${name}: ***`;
    if (typeof value !== "string")
      return `${name}: ${show ? show(value as never) : JSON.stringify(value)}`;
    const text = role === "body" ? maskBody(value) : value;
    return text.includes("\n")
      ? [`${name}: |`, ...text.split("\n").map((line) => `  ${line}`)]
      : `${name}: ${text}`;
  });
  if (unless.length > 0) lines.push(`unless: ${unless.join(", ")}`);
  return `${String(entry.number).padStart(3)}. ${lines.join("\n     ")}`;
}
