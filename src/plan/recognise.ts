import { listSome, nearest } from "../report/suggest.js";
import type { Findings } from "../spec/findings.js";
import type { Mapping } from "../spec/node.js";
import type { Key } from "../steps/key.js";
import type { Registry } from "../steps/registry.js";
import { takesKey } from "../steps/spellings.js";
import type { Step } from "../steps/step.js";

/** Past this many errors, looking for misspellings in known steps is not worth its time. */
const MANY_ERRORS = 1000;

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
  const all = [...new Set(written.flatMap((name) => registry.find(name) ?? []))];
  const named = all.filter((step) => !all.some((other) => yields(step, other, node, registry)));
  // A step's name may also be a key of another: beside `chroot`, `shell` is only a key.
  const candidates = named.filter(
    (step) => !named.some((other) => other !== step && step.name in other.keys),
  );
  candidates.sort((a, b) => countGivenKeys(b, node) - countGivenKeys(a, node));
  const complete = candidates.find((candidate) => hasRequiredKeys(candidate, node));
  const step = complete ?? candidates[0] ?? named[0];
  if (step && (hasRequiredKeys(step, node) || findings.errorCount > MANY_ERRORS))
    return { step, node };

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

  const first = written.find((name) => name !== "unless" && name !== "when");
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

/**
 * Whether `step` gives way to `other`, which the same keys name, so that a spec keeps its meaning
 * when a later release adds a step or a key.
 */
function yields(step: Step, other: Step, node: Mapping, registry: Registry): boolean {
  if (step === other || registry.givesWay(other) || !registry.isBuiltIn(step)) return false;
  const isOthersKey = takesKey(other, step.name);
  // `hostname` beside `system` is that step's key, even if a plugin has a step of that name.
  if (registry.givesWay(step))
    return isOthersKey || !takesKey(step, other.name) || !hasRequiredKeys(step, node);
  const fitsOther = [...node.entries.keys()].every(
    (name) => takesKey(other, name) || name === "unless" || name === "when",
  );
  return !registry.isBuiltIn(other) && isOthersKey && fitsOther && hasRequiredKeys(other, node);
}

function countGivenKeys({ keys }: Step, node: Mapping): number {
  return Object.entries(keys).filter(([name, key]) => isGiven(name, key, node)).length;
}

function hasRequiredKeys({ keys }: Step, node: Mapping): boolean {
  return Object.entries(keys).every(
    ([name, key]) => key.shape.fallback ?? isGiven(name, key, node),
  );
}

function isGiven(name: string, key: Key<unknown>, node: Mapping): boolean {
  return key.spellings(name).some((spelling) => node.entries.has(spelling));
}
