import { didYouMean } from "../report/suggest.js";
import type { Findings } from "../spec/findings.js";
import { isEmpty, type Entry, type Mapping, type SpecNode } from "../spec/node.js";
import { ValueError, type Key, type Reading, type Role } from "../steps/key.js";
import type { Registry } from "../steps/registry.js";
import { takesKey } from "../steps/spellings.js";
import type { Step } from "../steps/step.js";

/** A value of a step that names something to check or protect: a tag, a file or a secret. */
export interface Reference {
  /** What kind of thing it names. */
  readonly role: Role;
  /** The value's text. */
  readonly value: string;
  /** Where the value was written. */
  readonly node: SpecNode;
  /** The step's key that holds the value. */
  readonly key: string;
}

export interface ReadValues {
  readonly values: Record<string, unknown>;
  /** Where each key that the spec gave was written. */
  readonly nodes: Map<string, SpecNode>;
  readonly references: Reference[];
  /** Whether every value could be read. */
  readonly valid: boolean;
}

/** Reads a step's keys by their declarations, and reports each that is missing or wrong. */
export function readValues(
  keys: Readonly<Record<string, Key<unknown>>>,
  node: Mapping,
  findings: Findings,
): ReadValues {
  const read = {
    values: {} as Record<string, unknown>,
    nodes: new Map<string, SpecNode>(),
    references: [] as Reference[],
    valid: true,
  };
  for (const [name, key] of Object.entries(keys)) {
    const { shape } = key;
    const entry = findEntry(name, key, node, findings);
    const omitted =
      !entry || (isEmpty(entry.value) && (shape.fallback !== undefined || !shape.mayBeEmpty));
    // vmdb2 uses "" for "not given", and so do specs that fill a key from a variable.
    const blank = entry?.value.kind === "scalar" && entry.value.text === "" && !shape.mayBeEmpty;
    if (shape.fallback && (omitted || blank)) read.values[name] = shape.fallback.value;
    else if (omitted) {
      read.valid = false;
      findings.add(
        "error",
        entry?.key ?? node,
        entry ? `"${name}" has no value` : `the key "${name}" is missing`,
        {
          hint: `add "${name}: ..." (${shape.type})${shape.description ? `: ${shape.description}` : ""}`,
        },
      );
    } else if (entry.value.kind === "scalar" && entry.value.broken) read.valid = false;
    else {
      const reading: Reading = {
        warn: (at, message, hint) =>
          findings.add("warning", at, `"${entry.key.text}": ${message}`, { hint }),
        mention: (role, value, at) => read.references.push({ role, value, node: at, key: name }),
      };
      try {
        read.values[name] = shape.read(entry.value, reading);
        read.nodes.set(name, entry.key);
      } catch (error) {
        if (!(error instanceof ValueError)) throw error;
        read.valid = false;
        findings.add("error", error.node, `"${entry.key.text}" ${error.message}`, {
          hint: error.hint ?? shape.description,
        });
      }
    }
  }
  return read;
}

/** Finds a key under any of its spellings, and reports an old spelling or a conflicting second one. */
function findEntry(
  name: string,
  key: Key<unknown>,
  node: Mapping,
  findings: Findings,
): Entry | undefined {
  const [entry, second] = key
    .spellings(name)
    .flatMap((spelling) => node.entries.get(spelling) ?? []);
  if (!entry) return undefined;
  const written = entry.key.text;
  if (second && !isSameScalar(entry.value, second.value)) {
    const message = `"${second.key.text}" is ignored, since "${written}" is given too`;
    findings.add("warning", second.key, message);
  }
  if (key.shape.formerNames?.includes(written))
    findings.add("note", entry.key, `"${written}" is an old spelling; today's is "${name}"`);
  return entry;
}

function isSameScalar(a: SpecNode, b: SpecNode): boolean {
  return a.kind === "scalar" && b.kind === "scalar" && a.text === b.text;
}

export function warnOfUnknownKeys(
  step: Step,
  node: Mapping,
  registry: Registry,
  findings: Findings,
): void {
  const own = step.keys[step.name]?.shape.type.split(", ") ?? [];
  for (const [name, { key }] of node.entries) {
    if (name === "unless" || takesKey(step, name)) continue;
    findings.add("warning", key, `the key "${name}" is unknown, and ignored`, {
      hint() {
        if (registry.find(name))
          return `"${name}" is a step of its own; is a "-" missing before it?`;
        if (own.length > 1 && own.includes(name)) return `add a step "${step.name}: ${name}"`;
        const known = new Set([...Object.keys(step.keys), "unless", "when"]);
        return didYouMean(name, [...known], "the keys are");
      },
    });
  }
}
