import {
  EVENT_ID,
  getScalarValue,
  SCALAR_STYLE,
  YAML11_SCHEMA,
  type AliasEvent,
  type Event,
  type ScalarEvent,
} from "js-yaml";
import type { Findings } from "./findings.js";
import { LIMITS } from "./limits.js";
import type { Entry, Mapping, Scalar, SpecNode } from "./node.js";
import { noteInvisible, warnOfLookalike } from "./pasted.js";
import type { Source } from "./source.js";
import { parseSyntax, QUOTE_TEMPLATE } from "./syntax.js";

/** Parses one YAML 1.1 document, keeping each value's position and spelling. */
export function parseYaml(original: Source, findings: Findings): SpecNode | undefined {
  const { source, events } = parseSyntax(original);
  const [first, second] = new Composer(source, events, findings).documents();
  if (second) {
    throw source.fatal(second.offset, "a spec is one YAML document", 'remove the "---" above');
  }
  return first;
}

/** How many values a node holds, and how deeply nested, once its aliases are expanded. */
interface ExpandedSize {
  readonly values: number;
  readonly depth: number;
}

/** Builds nodes from js-yaml's events, since its own constructor forgets positions. */
class Composer {
  private next = 0;
  private values = 0;
  private deepest = 0;
  private readonly anchors = new Map<string, ExpandedSize & { node: SpecNode }>();

  constructor(
    private readonly source: Source,
    private readonly events: readonly Event[],
    private readonly findings: Findings,
  ) {}

  documents(): SpecNode[] {
    const documents: SpecNode[] = [];
    while (this.events[this.next++]) {
      while (!this.consumeEnd()) documents.push(this.node(0, 0));
    }
    return documents.filter((node) => node.kind !== "scalar" || node.value !== null);
  }

  /** If the next event ends the current list, mapping or document, skips it and returns true. */
  private consumeEnd(): boolean {
    const isEnd = (this.events[this.next]?.type ?? EVENT_ID.POP) === EVENT_ID.POP;
    if (isEnd) this.next++;
    return isEnd;
  }

  /** Builds the next node. An empty value has no offset of its own, and gets `near`. */
  private node(near: number, depth: number): SpecNode {
    const event = this.events[this.next++];
    if (!event || event.type === EVENT_ID.POP || event.type === EVENT_ID.DOCUMENT) {
      throw this.source.fatal(near, "not valid YAML: a value is missing");
    }
    if (event.type === EVENT_ID.ALIAS) return this.alias(event, depth);

    const before = { values: this.values, deepest: this.deepest };
    this.deepest = depth;
    this.count(near, { values: 1, depth });
    let node: SpecNode;
    if (event.type === EVENT_ID.SCALAR) node = this.scalar(event, near);
    else if (event.type === EVENT_ID.MAPPING) node = this.mapping(event.start, depth + 1);
    else {
      const items: SpecNode[] = [];
      while (!this.consumeEnd()) items.push(this.node(event.start, depth + 1));
      node = { kind: "list", items, source: this.source, offset: event.start };
    }
    if (event.anchorStart >= 0) {
      const size = { values: this.values - before.values, depth: this.deepest - depth };
      this.anchors.set(this.source.text.slice(event.anchorStart, event.anchorEnd), {
        node,
        ...size,
      });
    }
    this.deepest = Math.max(this.deepest, before.deepest);
    return node;
  }

  private alias(event: AliasEvent, depth: number): SpecNode {
    const name = this.source.text.slice(event.anchorStart, event.anchorEnd);
    const anchor = this.anchors.get(name);
    if (!anchor) {
      throw this.source.fatal(
        event.anchorStart - 1,
        `the alias *${name} has no finished anchor &${name} before it`,
        'quote the value if the "*" is meant as text',
      );
    }
    this.count(event.anchorStart - 1, { values: anchor.values, depth: depth + anchor.depth });
    return anchor.node;
  }

  private count(offset: number, { values, depth }: ExpandedSize): void {
    this.values += values;
    this.deepest = Math.max(this.deepest, depth);
    if (this.values > LIMITS.values) {
      throw this.source.fatal(
        offset,
        `the spec expands to more than ${LIMITS.values} values, the limit`,
      );
    }
    if (depth > LIMITS.nesting) {
      throw this.source.fatal(
        offset,
        `values are nested more than ${LIMITS.nesting} deep, the limit`,
      );
    }
  }

  private scalar(event: ScalarEvent, near: number): Scalar {
    const { source } = this;
    const text = getScalarValue(source.text, event);
    const offset = event.valueStart < 0 ? near : event.valueStart;
    const tag = event.tagStart < 0 ? undefined : source.text.slice(event.tagStart, event.tagEnd);
    if (tag && !/^!(!(str|int|float|bool|null|merge))?$/.test(tag)) {
      throw source.fatal(
        event.tagStart,
        `the YAML tag ${tag} is not supported`,
        'quote the value if the "!" is meant as text',
      );
    }
    const typed = tag ? tag !== "!!str" && tag !== "!" : event.style === SCALAR_STYLE.PLAIN;
    const literal = event.style === SCALAR_STYLE.LITERAL_BLOCK;
    const value = typed ? resolve(text) : text;
    const node: Scalar = { kind: "scalar", value, text, literal, source, offset };
    const warned = event.style === SCALAR_STYLE.PLAIN && warnOfLookalike(node, this.findings);
    // Look at the source text, not the value: an escape such as "\u00a0" is deliberate.
    if (!warned)
      noteInvisible(node, source.text.slice(event.valueStart, event.valueEnd), this.findings);
    return node;
  }

  private mapping(offset: number, depth: number): Mapping {
    const entries = new Map<string, Entry>();
    const merged = new Map<string, Entry>();
    while (!this.consumeEnd()) {
      const key = this.node(offset, depth);
      if (key.kind !== "scalar") {
        throw this.source.fatal(
          offset,
          'YAML reads an unquoted "{{" as a mapping used as a key',
          QUOTE_TEMPLATE,
        );
      }
      const value = this.node(key.offset, depth);
      if (key.text === "<<") {
        // In a list of merges the earliest wins.
        for (const part of value.kind === "list" ? value.items.toReversed() : [value]) {
          if (part.kind !== "mapping")
            throw this.source.fatal(key.offset, '"<<" merges only mappings');
          for (const [name, entry] of part.entries) merged.set(name, entry);
        }
        continue;
      }
      const earlier = entries.get(key.text);
      if (earlier) {
        this.findings.add("warning", key, `"${key.text}" is given twice; the last one is used`, {
          hint: () =>
            `the other is on line ${this.source.locate(earlier.key.offset).place.line}; is a "-" missing?`,
        });
      }
      entries.set(key.text, { key, value });
    }
    for (const [name, entry] of merged) if (!entries.has(name)) entries.set(name, entry);
    return { kind: "mapping", entries, source: this.source, offset };
  }
}

/** Types an unquoted value as YAML 1.1 does. As in vmdb2, dates, `y` and `n` stay text. */
function resolve(text: string): Scalar["value"] {
  if (/^[yn]$/i.test(text)) return text;
  const { value } = YAML11_SCHEMA.resolveImplicitScalarTag(text);
  return value === null || typeof value === "number" || typeof value === "boolean" ? value : text;
}
