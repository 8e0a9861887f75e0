import { listSome, nearest } from "../report/suggest.js";
import type { Findings } from "../spec/findings.js";
import type { Mapping, SpecNode } from "../spec/node.js";
import type { Step } from "../steps/step.js";
import type { Reference } from "./values.js";

interface Tag {
  readonly node: SpecNode;
  readonly step: string;
  mounted: boolean;
}

/** Follows tags through the plan, so that a wrong one is found before anything runs. */
export class TagCheck {
  private readonly tags = new Map<string, Tag>();
  /** The tags of steps that `when` left out, for hints. */
  private readonly omitted = new Map<string, Tag>();
  private anyMounted = false;
  private mountsUnknown = false;

  constructor(private readonly findings: Findings) {}

  /**
   * Stops reporting volumes as not mounted. Call it after a step that could not be read, which may
   * have been the one that mounts them.
   */
  allowUnknownMounts(): void {
    this.mountsUnknown = true;
  }

  /** Checks the tags that a step uses, and records those that it mounts or defines. */
  addStep(name: string, start: SpecNode, references: readonly Reference[]): void {
    for (const reference of references) this.checkUse(reference);
    for (const { role, value } of references) {
      if (role.is !== "tag" || !role.mounts) continue;
      const tag = this.tags.get(value);
      if (tag) tag.mounted = true;
      else this.allowUnknownMounts();
      this.anyMounted = true;
    }
    for (const { role, value, node } of references) {
      if (role.is !== "new-tag") continue;
      const taken = this.tags.get(value);
      // A step may give a mount the same tag as the volume that it mounts.
      const ownName =
        role.mounted &&
        references.some((other) => other.role.is === "tag" && other.value === value);
      if (!taken) this.tags.set(value, { node: start, step: name, mounted: role.mounted ?? false });
      else if (!ownName) {
        this.findings.add("error", node, `the tag "${value}" is already taken`, {
          hint: () => `it is ${origin(taken)}`,
        });
      }
    }
  }

  /** Notes the tags that a step would have defined, had its `when` been true. */
  addOmittedStep({ name: step, keys }: Step, node: Mapping): void {
    const names = Object.entries(keys).flatMap(([name, key]) =>
      key.shape.role === "new-tag" ? key.spellings(name) : [],
    );
    for (const value of names.flatMap((name) => node.entries.get(name)?.value ?? []))
      for (const item of value.kind === "list" ? value.items : [value])
        if (item.kind === "scalar") this.omitted.set(item.text, { node, step, mounted: false });
  }

  private checkUse({ role, value, node }: Reference): void {
    const error = (message: string, hint: () => string): void =>
      this.findings.add("error", node, message, { hint });
    if (role.is === "image-path" && !this.anyMounted && !this.mountsUnknown) {
      error("no filesystem is mounted yet", () => "put a mount step before this one");
    }
    if (role.is !== "tag") return;
    const tag = this.tags.get(value);
    if (!tag) error(`no volume is tagged "${value}"`, () => this.suggest(value));
    else if (role.mustBeMounted && !tag.mounted && !this.mountsUnknown) {
      error(`"${value}" is not mounted yet`, () => `put "mount: ${value}" before this step`);
    }
  }

  private suggest(name: string): string {
    const omitted = this.omitted.get(name);
    if (omitted) return `it would come ${origin(omitted)}, but that step's "when" is false`;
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
