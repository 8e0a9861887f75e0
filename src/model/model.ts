import { resolve } from "node:path";
import { diskOf, type PlannedDisk } from "./disk.js";
import type { Effects } from "./effects.js";
import { factsOf, type Fact, type PlannedStep } from "./planned-step.js";
import { activeText, holdsWord } from "./script-words.js";

/** A script that does one of these things is taken to hold one of its words. */
const SIGNS = {
  repartition: /\b(parted|[cs]?[fg]disk|growpart|(systemd-)?repart)\b/,
  relabel:
    /\b((e2|fat|dosfs|m|swap|ntfs|exfat)label|filesystem label|\w*tune(2fs|\.\w+)|\w+fstune|mkfs|mke2fs|mkdosfs|mkswap|xfs_admin)\b/,
  "replace the system": /-architecture\b|\b(\w*(boot|deb|multi)strap|crossgrade\w*|tar|rsync)\b/,
  "add an architecture": /\badd-architecture\b/,
  "add a source": /\bsources\.list\b|\b(add-apt|apt-add)-repository\b/,
};

/** A mount of the plan, with its path in its system and the tag of that system's `/`, if known. */
export type PlannedMount = Fact<"mount"> & { path?: string; root?: string };

/** A volume, under whichever of its tags. */
export interface PlannedVolume {
  /** The partition that it is, if a step makes that. */
  readonly partition?: Fact<"partition">;
  /** Whether it is a LUKS or logical volume. */
  readonly isMapped: boolean;
  /** The last filesystem that is made on it. */
  readonly filesystem?: Fact<"filesystem">;
  /** Its mounts. Only btrfs can have several. */
  readonly mounts: readonly PlannedMount[];
  /** The mount for which the tag stands. */
  readonly mount?: PlannedMount;
  /** The steps that mount it or put something on it. */
  readonly users: readonly PlannedStep[];
}

/** The system on a mounted volume. */
export interface PlannedSystem {
  /** Its Debian architecture. That is not certain if a tarball or a script may bring another. */
  readonly architecture?: { readonly name: string; readonly certain: boolean };
  /** Its own mount, and those within it. */
  readonly mounts: readonly PlannedMount[];
  /** The effects of one kind on this system. */
  all<K extends "bootstrap" | "source" | "packages" | "loader" | "verity">(kind: K): Fact<K>[];
}

/** What some steps of a plan make, going by the effects that they declare. */
export class PlanModel {
  /** @internal */
  constructor(private readonly steps: readonly PlannedStep[]) {}

  /** The effects of one kind, in order. */
  all<K extends keyof Effects>(kind: K): Fact<K>[] {
    return factsOf(this.steps, kind);
  }

  /** The model without the steps that `unless` may skip. */
  get certain(): PlanModel {
    return new PlanModel(this.steps.filter(({ unless }) => unless.length === 0));
  }

  /** The model of this step and those after it. */
  since(step: PlannedStep): PlanModel {
    return new PlanModel(this.steps.slice(this.steps.indexOf(step)));
  }

  /** Whether a step declares no effects, and so may do anything. */
  get hasUndeclared(): boolean {
    return this.steps.some(({ effects }) => !effects);
  }

  /** Whether the model is complete: each step declares its effects, and none runs unknown code. */
  get isExact(): boolean {
    return !this.hasUndeclared && this.all("code").length === 0;
  }

  /** Whether a step may do this without declaring it. */
  may(
    action:
      "repartition" | "relabel" | "replace the system" | "add an architecture" | "add a source",
  ): boolean {
    return this.hasUndeclared || this.scripts().some((text) => SIGNS[action].test(text));
  }

  /**
   * Whether a script holds this text, such as the name of a file that it may make. Comments, messages
   * and parts of longer words do not count.
   */
  mentions(name: string): boolean {
    return this.scripts().some((text) => holdsWord(text, name));
  }

  /** The disk at this path on the host. */
  disk(path: string): PlannedDisk {
    return diskOf(this.steps, path);
  }

  /** The volume with this tag. */
  volume(tag: string): PlannedVolume {
    const mounts = this.mounts();
    const firstTag = (name: string): string => mountOf(mounts, name)?.volume ?? name;
    const isOwn = (name?: string): boolean =>
      name !== undefined && firstTag(name) === firstTag(tag);
    const direct = (["filesystem", "mount", "loader"] as const).flatMap((kind) => this.all(kind));
    const above = [...this.all("mapping"), ...this.all("group")];
    return {
      partition: this.all("partition").find((fact) => isOwn(fact.tag)),
      isMapped: this.all("mapping").some((fact) => isOwn(fact.tag)),
      filesystem: this.all("filesystem").findLast(({ volume }) => isOwn(volume)),
      mounts: mounts.filter(({ volume }) => isOwn(volume)),
      mount: mountOf(mounts, tag),
      users: [
        ...direct.filter(({ volume }) => isOwn(volume)),
        ...above.filter(({ on }) => on.some(isOwn)),
      ].map(({ step }) => step),
    };
  }

  /** The system on the volume with this tag. */
  system(tag: string): PlannedSystem {
    const mounts = this.mounts();
    const own = mountOf(mounts, tag);
    const isOwn = (root?: string): boolean =>
      root === tag || (own !== undefined && own === (root ? mountOf(mounts, root) : mounts[0]));
    const all: PlannedSystem["all"] = (kind) => this.all(kind).filter(({ root }) => isOwn(root));
    const base = all("bootstrap").at(-1);
    const maySkip = this.steps.some(({ effects, sets }) => !effects || sets?.length);
    return {
      all,
      mounts: mounts.filter(({ root }) => root !== undefined && root === own?.root),
      architecture: base && {
        name: base.architecture,
        certain: !maySkip && this.since(base.step).isExact,
      },
    };
  }

  private scripts(): string[] {
    return this.all("code").map(({ text }) => activeText(text));
  }

  private mounts(): PlannedMount[] {
    const mounts: PlannedMount[] = [];
    for (const mount of this.all("mount")) {
      const { at, alias, volume } = mount;
      const parent = at && mountOf(mounts, at.on);
      const path = at ? parent?.path && resolve(parent.path, `./${at.path}`) : "/";
      mounts.push({ ...mount, path, root: at ? parent?.root : (alias ?? volume) });
    }
    return mounts;
  }
}

function mountOf(mounts: readonly PlannedMount[], tag: string): PlannedMount | undefined {
  return mounts.find(({ volume, alias }) => volume === tag || alias === tag);
}
