import type { Plan, PlanEntry } from "../plan/plan.js";
import { printable } from "../host/process/lines.js";
import { isSecretName } from "../report/secret-names.js";
import { MASK } from "../report/secret-shapes.js";
import type { Secrets } from "../report/secrets.js";

/** Files that hold no secret, although others may not read them. A plan shows their contents. */
const GRANTS_ACCESS = /(^|\/)(etc\/sudoers(\.d\/[^/]+)?|authorized_keys2?)$/;

/** Each step with the rendered values that the spec gave, and secrets masked. */
export function planData({ steps, secrets }: Plan, show = showValue) {
  return steps.map((entry) => {
    const { number, name, unless, node } = entry;
    const { file, line } = node.source.locate(node.offset).place;
    const shown = [...new Set([name, ...entry.nodes.keys()])].map(
      (at) => [at, show(entry, at, secrets)] as const,
    );
    return { number, name, file, line, values: Object.fromEntries(shown), unless };
  });
}

/** The plan as `--dry-run` prints it. */
export function describePlan(plan: Plan): string {
  const described = planData(plan, showToPerson).map(({ number, values, unless }) => {
    const lines = Object.entries(values).flatMap(([name, value]) => {
      const text = typeof value === "string" ? value : JSON.stringify(value);
      return text.includes("\n")
        ? [`${name}: |`, ...text.split("\n").map((line) => `  ${line}`)]
        : `${name}: ${text}`;
    });
    if (unless.length > 0) lines.push(`unless: ${unless.join(", ")}`);
    return `${String(number).padStart(3)}. ${lines.join("\n     ")}`;
  });
  const omitted = plan.omitted.map(
    ({ name, file, line }) => `${file}:${line}: ${name} is left out, since its "when" is false`,
  );
  return printable([...described, ...omitted].join("\n"));
}

/** Like `showValue`, but gives a size as the spec wrote it, such as 4G, and not in bytes. */
function showToPerson(entry: PlanEntry, name: string, secrets: Secrets): unknown {
  const key = entry.definition.keys[name];
  if (!key?.shape.type.startsWith("size")) return showValue(entry, name, secrets);
  const [written] = key.spellings(name).flatMap((at) => entry.node.entries.get(at)?.value ?? []);
  return written?.kind === "scalar" && written.text
    ? written.text
    : showValue(entry, name, secrets);
}

function showValue(entry: PlanEntry, name: string, secrets: Secrets): unknown {
  const value = entry.values[name];
  const { role, show } = entry.definition.keys[name]?.shape ?? {};
  if (role === "secret" || (role === "body" && isPrivateFile(entry)) || name === "key-cmd")
    return MASK;
  if (show) return show(value as never);
  const mask = (at: string, inner: unknown): unknown => {
    if (typeof inner !== "string" && typeof inner !== "number") return inner;
    // Mask by name too: that also hides a secret which is too short to search for.
    if (isSecretName(at)) return MASK;
    const text = String(inner);
    const masked = role === "body" ? secrets.maskSource(text) : secrets.mask(text);
    const isOwnNumber = typeof inner === "number" && at === "";
    return masked === text || isOwnNumber ? inner : masked;
  };
  return JSON.parse(JSON.stringify(value ?? null, mask));
}

/** A file that others may not read is taken to hold a secret. */
function isPrivateFile({ name, values }: PlanEntry): boolean {
  const isClosed = typeof values.perm === "number" && (values.perm & 0o004) === 0;
  return isClosed && !GRANTS_ACCESS.test(String(values[name]));
}
