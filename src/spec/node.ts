import type { Source } from "./source.js";

/** Where a YAML value was written. */
interface Located {
  /** The file that holds it. */
  readonly source: Source;
  /** The index in the file's text at which it starts. */
  readonly offset: number;
}

/** A single YAML value: text, a number, a boolean or null. */
export interface Scalar extends Located {
  /** Tells it from a list or a mapping. */
  readonly kind: "scalar";
  /** The value as YAML 1.1 types it. */
  readonly value: string | number | boolean | null;
  /** The value as it was written, so that `0755` and `1.10` can be read as text. */
  readonly text: string;
  /** True for a `|` block, in which each line of the value is a line of the file. */
  readonly literal?: boolean;
  /** True if its template failed. That has been reported, so the value is not checked further. */
  readonly broken?: boolean;
}

/** A YAML list. */
export interface List extends Located {
  /** Tells it from a scalar or a mapping. */
  readonly kind: "list";
  /** The items, in order. */
  readonly items: readonly SpecNode[];
}

/** One `key: value` pair of a mapping. */
export interface Entry {
  /** What stands before the colon. */
  readonly key: Scalar;
  /** What stands after it. */
  readonly value: SpecNode;
}

/** A YAML mapping. */
export interface Mapping extends Located {
  /** Tells it from a scalar or a list. */
  readonly kind: "mapping";
  /** The pairs, by the text of their keys. */
  readonly entries: ReadonlyMap<string, Entry>;
}

/** A YAML value that remembers where it was written. */
export type SpecNode = Scalar | List | Mapping;

/** A YAML value as plain data, without its position. */
export type Data = string | number | boolean | null | Data[] | { [key: string]: Data };

/** Drops the positions from a node and all below it. */
export function toData(node: SpecNode): Data {
  if (node.kind === "scalar") return node.value;
  if (node.kind === "list") return node.items.map(toData);
  return Object.fromEntries([...node.entries].map(([name, { value }]) => [name, toData(value)]));
}

/** The items of a list, or the values of a mapping. */
export function childrenOf(node: SpecNode): readonly SpecNode[] {
  if (node.kind === "scalar") return [];
  return node.kind === "list" ? node.items : [...node.entries.values()].map(({ value }) => value);
}

/** Whether a node is YAML's null, as after a `key:` with no value. */
export function isEmpty(node: SpecNode): boolean {
  return node.kind === "scalar" && node.value === null;
}

/** Describes a value for an error such as "must be a size, not a list". */
export function describeNode(node: SpecNode): string {
  if (node.kind !== "scalar") return `a ${node.kind}`;
  if (node.value === null) return "empty";
  return JSON.stringify(node.text.length > 60 ? `${node.text.slice(0, 60)}...` : node.text);
}
