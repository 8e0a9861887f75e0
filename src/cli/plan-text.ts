import type { Plan, PlanEntry } from "../engine/plan.js";
import { printable } from "../host/lines.js";
import type { Secrets } from "../report/secrets.js";

/** Each step with the rendered values that the spec gave, and secrets masked. */
export function planData({ steps, secrets }: Plan) {
  return steps.map((entry) => {
    const { number, name, unless, node } = entry;
    const { file, line } = node.source.locate(node.offset).place;
    const shown = [...new Set([name, ...entry.nodes.keys()])].map(
      (at) => [at, showValue(entry, at, secrets)] as const,
    );
    return { number, name, file, line, values: Object.fromEntries(shown), unless };
  });
}

/** The plan as `--dry-run` prints it. */
export function describePlan(plan: Plan): string {
  const described = planData(plan).map(({ number, values, unless }) => {
    const lines = Object.entries(values).flatMap(([name, value]) => {
      const text = typeof value === "string" ? value : JSON.stringify(value);
      return text.includes("\n")
        ? [`${name}: |`, ...text.split("\n").map((line) => `  ${line}`)]
        : `${name}: ${text}`;
    });
    if (unless.length > 0) lines.push(`unless: ${unless.join(", ")}`);
    return `${String(number).padStart(3)}. ${lines.join("\n     ")}`;
  });
  return printable(described.join("\n"));
}

function showValue({ values, definition }: PlanEntry, name: string, secrets: Secrets): unknown {
  const value = values[name];
  const { role, show } = definition.keys[name]?.shape ?? {};
  // A file that others may not read is taken to hold a secret.
  const isPrivate = typeof values.perm === "number" && (values.perm & 0o004) === 0;
  if (role === "secret" || (role === "body" && isPrivate) || name === "key-cmd") return "***";
  if (show) return show(value as never);
  const mask = (text: string): string =>
    role === "body" ? secrets.maskSource(text) : secrets.mask(text);
  return JSON.parse(
    JSON.stringify(value ?? null, (_, inner: unknown) =>
      typeof inner === "string" ? mask(inner) : inner,
    ),
  );
}
