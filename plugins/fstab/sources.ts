import { BuildError, type PlannedStep, type State, type Volume } from "vmdb2-ts";
import { isPredictable } from "../_shared/earlier.js";

export type By = "uuid" | "partuuid" | "label";

/** How fstab's first field names a volume, before it is escaped. */
export async function sourceOf(state: State, volume: Volume, by: By): Promise<string> {
  const { uuid, label } = await volume.filesystem();
  if (by === "uuid" && uuid) return `UUID=${uuid}`;
  // squashfs has no UUID, so it goes by the name of what holds it.
  if (by === "uuid" && volume.mapping) return `/dev/mapper/${volume.mapping.name}`;
  if (by !== "label") {
    const partition = await volume.partition();
    if (!partition) throw notPartition(volume.tag);
    return `PARTUUID=${partition.uuid}`;
  }
  if (!label) throw noLabel(volume.tag);
  for (const other of state.volumes)
    if (other !== volume && (await other.probe())?.label === label)
      throw sameLabel(volume.tag, other.tag);
  return `LABEL=${await volume.exactLabel()}`;
}

/** The first reason why `sourceOf` is sure to fail for a volume that is mounted with `root`. */
export function plannedFault(
  root: string,
  by: By,
  earlier: readonly PlannedStep[],
): BuildError | undefined {
  const named = (wanted: string) =>
    earlier
      .filter(({ name, unless }) => name === wanted && unless.length === 0)
      .map(({ values }) => values);
  const formats = new Map(named("mkfs").map((values) => [String(values.partition), values]));
  const tags = new Set([root]);
  for (const values of named("mount"))
    if (tags.has(String(values["mount-on"]))) tags.add(String(values.mount));
  for (const [tag, { mkfs }] of formats) if (mkfs === "swap") tags.add(tag);

  const mapped = [...named("cryptsetup"), ...named("lvcreate")].map(({ name }) => name);
  const withoutEntry = [...tags].find((tag) => mapped.includes(tag));
  if (by === "partuuid" && withoutEntry) return notPartition(withoutEntry);
  // A script or an option of mkfs may set a label.
  const mayLabel = (step: PlannedStep): boolean =>
    !isPredictable(step) && /label|tune|mkfs|mkswap|_admin/.test(JSON.stringify(step.values));
  if (by !== "label" || earlier.some(mayLabel)) return undefined;
  const labels = [...formats].filter(
    ([, { options }]) => !(options as string[]).some((word) => /^(-[Lln]|--label)/.test(word)),
  );
  for (const [tag, { label }] of labels.filter(([listed]) => tags.has(listed))) {
    if (label === undefined) return noLabel(tag);
    const twin = labels.find(([other, values]) => other !== tag && values.label === label);
    if (twin) return sameLabel(tag, twin[0]);
  }
  return undefined;
}

function notPartition(tag: string): BuildError {
  return refusal(`"${tag}" is not a partition, so it has no PARTUUID`, 'use "by: uuid"');
}

function noLabel(tag: string): BuildError {
  return refusal(`"${tag}" has no label`, 'give its mkfs step a "label"');
}

function sameLabel(tag: string, other: string): BuildError {
  return refusal(`"${tag}" and "${other}" have the same label`, "give each a label of its own");
}

function refusal(message: string, hint: string): BuildError {
  return new BuildError(message, { key: "by", hint });
}
