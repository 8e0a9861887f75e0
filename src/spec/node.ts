import type { Source } from "./source.js";

interface Located {
  readonly source: Source;
  readonly offset: number;
}

export interface Scalar extends Located {
  readonly kind: "scalar";
  /** The value as YAML 1.1 types it. */
  readonly value: string | number | boolean | null;
  /** The value as it was written, so that `0755` and `1.10` can be read as text. */
  readonly text: string;
  /** In a `|` block, each line of the value is a line of the file. */
  readonly literal?: boolean;
  /** Its template failed and was reported; checking the value would only add noise. */
  readonly broken?: boolean;
}

export interface List extends Located {
  readonly kind: "list";
  readonly items: readonly SpecNode[];
}

export interface Entry {
  readonly key: Scalar;
  readonly value: SpecNode;
}

export interface Mapping extends Located {
  readonly kind: "mapping";
  readonly entries: ReadonlyMap<string, Entry>;
}

/** A YAML value that remembers where it was written. */
export type SpecNode = Scalar | List | Mapping;

export type Data = string | number | boolean | null | Data[] | { [key: string]: Data };

export function toData(node: SpecNode): Data {
  if (node.kind === "scalar") return node.value;
  if (node.kind === "list") return node.items.map(toData);
  return Object.fromEntries([...node.entries].map(([name, { value }]) => [name, toData(value)]));
}

export function isEmpty(node: SpecNode): boolean {
  return node.kind === "scalar" && node.value === null;
}

/** Words for what the user wrote, to follow "not" in a message. */
export function describeNode(node: SpecNode): string {
  if (node.kind !== "scalar") return `a ${node.kind}`;
  if (node.value === null) return "empty";
  return JSON.stringify(node.text.length > 60 ? `${node.text.slice(0, 60)}...` : node.text);
}
