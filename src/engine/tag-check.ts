import { listSome, nearest } from "../report/suggest.js";
import type { Findings } from "../spec/findings.js";
import type { SpecNode } from "../spec/node.js";
import type { Mention } from "./values.js";

interface Tag {
  readonly node: SpecNode;
  readonly step: string;
  mounted: boolean;
}

/** Follows tags through the plan, so that a wrong one is found before anything runs. */
export class TagCheck {
  private readonly tags = new Map<string, Tag>();
  private anyMounted = false;
  private doubtful = false;

  constructor(private readonly findings: Findings) {}

  /** A step was not understood, so a volume may be mounted without our knowing. */
  doubt(): void {
    this.doubtful = true;
  }

  step(name: string, start: SpecNode, mentions: readonly Mention[]): void {
    for (const mention of mentions) this.use(mention);
    for (const { role, value } of mentions) {
      if (role.is !== "tag" || !role.mounts) continue;
      const tag = this.tags.get(value);
      if (tag) tag.mounted = true;
      else this.doubt();
      this.anyMounted = true;
    }
    for (const { role, value, node } of mentions) {
      if (role.is !== "new-tag") continue;
      const taken = this.tags.get(value);
      const ownName =
        role.mounted && mentions.some((other) => other.role.is === "tag" && other.value === value);
      if (!taken) this.tags.set(value, { node: start, step: name, mounted: role.mounted ?? false });
      else if (!ownName) {
        this.findings.add("error", node, `the tag "${value}" is already taken`, {
          hint: () => `it is ${origin(taken)}`,
        });
      }
    }
  }

  private use({ role, value, node }: Mention): void {
    const error = (message: string, hint: () => string): void =>
      this.findings.add("error", node, message, { hint });
    if (role.is === "image-path" && !this.anyMounted && !this.doubtful) {
      error("no filesystem is mounted yet", () => "put a mount step before this one");
    }
    if (role.is !== "tag") return;
    const tag = this.tags.get(value);
    if (!tag) error(`no volume is tagged "${value}"`, () => this.suggest(value));
    else if (role.mustBeMounted && !tag.mounted && !this.doubtful) {
      error(`"${value}" is not mounted yet`, () => `put "mount: ${value}" before this step`);
    }
  }

  private suggest(name: string): string {
    const match = nearest(name, this.tags.keys()) ?? "";
    const tag = this.tags.get(match);
    if (tag) return `did you mean "${match}", ${origin(tag)}?`;
    return this.tags.size > 0
      ? `the tags so far are: ${listSome([...this.tags.keys()])}`
      : "give an earlier mkpart step this tag";
  }
}

function origin({ node, step }: Tag): string {
  return `from the ${step} step on line ${node.source.locate(node.offset).place.line}`;
}
