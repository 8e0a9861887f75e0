import { didYouMean } from "../report/suggest.js";
import type { Findings } from "../spec/findings.js";
import { isEmpty, type Mapping, type SpecNode } from "../spec/node.js";
import { ValueError, type Key, type Reading, type Role } from "./key.js";
import type { Registry } from "./registry.js";
import type { Step } from "./step.js";

export interface Mention {
  readonly role: Role;
  readonly value: string;
  readonly node: SpecNode;
  readonly key: string;
}

export interface ReadValues {
  readonly values: Record<string, unknown>;
  /** Where each key that the spec gave was written. */
  readonly nodes: Map<string, SpecNode>;
  readonly mentions: Mention[];
  /** Whether every value could be read. */
  readonly whole: boolean;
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
    mentions: [] as Mention[],
    whole: true,
  };
  for (const [name, key] of Object.entries(keys)) {
    const { shape } = key;
    const [entry, second] = key
      .spellings(name)
      .flatMap((spelling) => node.entries.get(spelling) ?? []);
    const same =
      entry?.value.kind === "scalar" &&
      second?.value.kind === "scalar" &&
      entry.value.text === second.value.text;
    if (second && !same)
      findings.add(
        "warning",
        second.key,
        `"${second.key.text}" is ignored, since "${entry?.key.text ?? name}" is given too`,
      );
    if (entry && shape.formerNames?.includes(entry.key.text)) {
      findings.add(
        "note",
        entry.key,
        `"${entry.key.text}" is an old spelling; today's is "${name}"`,
      );
    }

    const omitted =
      !entry || (isEmpty(entry.value) && (shape.fallback !== undefined || !shape.mayBeEmpty));
    // vmdb2 uses "" for "not given", and so do specs that fill a key from a variable.
    const blank = entry?.value.kind === "scalar" && entry.value.text === "" && !shape.mayBeEmpty;
    if (shape.fallback && (omitted || blank)) read.values[name] = shape.fallback.value;
    else if (omitted) {
      read.whole = false;
      findings.add(
        "error",
        entry?.key ?? node,
        entry ? `"${name}" has no value` : `the key "${name}" is missing`,
        {
          hint: `add "${name}: ..." (${shape.type})${shape.description ? `: ${shape.description}` : ""}`,
        },
      );
    } else if (entry.value.kind === "scalar" && entry.value.broken) read.whole = false;
    else {
      const reading: Reading = {
        warn: (at, message, hint) =>
          findings.add("warning", at, `"${entry.key.text}": ${message}`, { hint }),
        mention: (role, value, at) => read.mentions.push({ role, value, node: at, key: name }),
      };
      try {
        read.values[name] = shape.read(entry.value, reading);
        read.nodes.set(name, entry.key);
      } catch (error) {
        if (!(error instanceof ValueError)) throw error;
        read.whole = false;
        findings.add("error", error.node, `"${entry.key.text}" ${error.message}`, {
          hint: error.hint ?? shape.description,
        });
      }
    }
  }
  return read;
}

export function warnOfUnknownKeys(
  step: Step,
  node: Mapping,
  registry: Registry,
  findings: Findings,
): void {
  const known = [
    "unless",
    ...Object.entries(step.keys).flatMap(([name, key]) => key.spellings(name)),
  ];
  for (const [name, { key }] of node.entries) {
    if (known.includes(name)) continue;
    findings.add("warning", key, `the key "${name}" is unknown, and ignored`, {
      hint: () =>
        registry.find(name)
          ? `"${name}" is a step of its own; is a "-" missing before it?`
          : didYouMean(name, [...Object.keys(step.keys), "unless"], "the keys are"),
    });
  }
}
