import { BuildError, type State, type Volume, type PlanModel } from "vmdb2-ts";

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
  return `LABEL=${label}`;
}

/** The first reason why `sourceOf` is sure to fail for a volume that is mounted with `root`. */
export function plannedFault(root: string, by: By, before: PlanModel): BuildError | undefined {
  const { certain } = before;
  const formats = [
    ...new Map(certain.all("filesystem").map((made) => [made.volume, made])).values(),
  ];
  const listed = [...certain.system(root).mounts, ...formats.filter(({ type }) => type === "swap")];
  const tags = listed.map(({ volume }) => volume);
  const withoutEntry = tags.find((tag) => certain.volume(tag).isMapped);
  if (by === "partuuid" && withoutEntry) return notPartition(withoutEntry);
  if (by !== "label" || before.may("relabel")) return undefined;
  // An option of mkfs may set a label too.
  const known = formats.filter(
    ({ options }) => !options.some((word) => /^(-[Lln]|--label)/.test(word)),
  );
  for (const { volume, label } of known.filter((made) => tags.includes(made.volume))) {
    if (label === undefined) return noLabel(volume);
    const twin = known.find((other) => other.volume !== volume && other.label === label);
    if (twin) return sameLabel(volume, twin.volume);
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
