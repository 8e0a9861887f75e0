import { BuildError, hostArchitecture, type PartitionEntry, type PlanModel } from "vmdb2-ts";
import { LEGACY_BOOT } from "./attributes.js";
import { gptType, msdosType } from "./types.js";

interface Written {
  readonly mkpart: string;
  readonly tag?: string;
  readonly type?: string;
  readonly uuid?: string;
  readonly attributes: readonly number[];
}

/** What the step's keys mean on this kind of table. Throws, naming the key, if one does not suit. */
export function entryFor(
  { mkpart, tag, type, uuid, attributes }: Written,
  table: string,
  plan: PlanModel,
): PartitionEntry {
  if (table === "gpt")
    return { type: type && gptType(type, () => architectureOf(tag, plan)), uuid, attributes };
  if (uuid !== undefined)
    throw new BuildError("a partition on an msdos table has no uuid of its own", {
      key: "uuid",
      hint: 'its PARTUUID is the disk\'s id and its number; use "mklabel: gpt" to choose one',
    });
  if (attributes.some((bit) => bit !== LEGACY_BOOT))
    throw new BuildError('an msdos table has only the attribute "legacy-boot"', {
      key: "attributes",
      hint: 'use "mklabel: gpt"',
    });
  return { type: type && msdosType(type, mkpart), attributes };
}

/** The architecture that the spec installs on this volume, or else on any, or else the host's. */
function architectureOf(tag: string | undefined, plan: PlanModel): string {
  const own = tag === undefined ? [] : plan.system(tag).all("bootstrap");
  const names = (own.length > 0 ? own : plan.all("bootstrap")).map((system) => system.architecture);
  const [first = hostArchitecture(), second] = new Set(names);
  if (second === undefined) return first;
  throw new BuildError(`the spec installs both ${first} and ${second}`, {
    key: "type",
    hint: `name the architecture in the type, as in root-${first}`,
  });
}
