import { listSome, nearest } from "../report/suggest.js";
import type { Findings } from "../spec/findings.js";
import type { Mapping } from "../spec/node.js";
import type { Registry } from "./registry.js";
import type { Step } from "./step.js";

/**
 * Finds the step that a set of keys stands for. A misspelt step is reported and then taken for
 * the one that was meant, so that the tags it defines do not all turn into errors too.
 */
export function recognise(
  node: Mapping,
  registry: Registry,
  findings: Findings,
): { step: Step; node: Mapping } | undefined {
  const written = [...node.entries.keys()];
  const named = [...new Set(written.flatMap((name) => registry.find(name) ?? []))];
  // `shell` is a step, but beside `chroot` it is a key.
  const candidates = named.filter(
    (step) => !named.some((other) => other !== step && step.name in other.keys),
  );
  const known = ({ keys }: Step): number =>
    Object.entries(keys).filter(([name, key]) =>
      key.spellings(name).some((spelling) => node.entries.has(spelling)),
    ).length;
  if (candidates.length > 1) candidates.sort((a, b) => known(b) - known(a));
  const complete = (step: Step): boolean =>
    Object.entries(step.keys).every(
      ([name, key]) =>
        key.shape.fallback ?? key.spellings(name).some((spelling) => node.entries.has(spelling)),
    );
  const step = candidates.find(complete) ?? candidates[0] ?? named[0];
  if (step && (complete(step) || findings.errorCount > 1000)) return { step, node };

  for (const [name, entry] of [...node.entries].slice(0, 20)) {
    const meant = registry.find(nearest(name, registry.names) ?? "");
    if (!meant || registry.find(name) || (step && !(step.name in meant.keys))) continue;
    // A key such as `mirror` is not a misspelling of `error`.
    if (registry.steps.some(({ keys }) => Object.hasOwn(keys, name))) continue;
    findings.add("error", entry.key, `unknown step "${name}"`, {
      hint: `did you mean "${meant.name}"?`,
    });
    const entries = new Map(
      [...node.entries].map(([key, value]) => [key === name ? meant.name : key, value]),
    );
    return { step: meant, node: { ...node, entries } };
  }
  if (step) return { step, node };

  const first = written.find((name) => name !== "unless");
  findings.add(
    "error",
    node,
    first === undefined ? "the step is empty" : `unknown step "${first}"`,
    {
      hint: () => `the steps are: ${listSome(registry.names)}`,
    },
  );
  return undefined;
}
