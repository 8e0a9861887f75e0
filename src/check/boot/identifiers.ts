import type { Runner } from "../../host/process/runner.js";
import type { State } from "../../state/state.js";
import { probeAt, type Probed } from "../../host/devices/probe.js";
import type { Reference } from "../../host/devices/fstab.js";

const CONTAINERS = ["crypto_LUKS", "LVM2_member", "linux_raid_member"];

/** Reads the ids and labels of all that the build's disks hold, and returns a test for one. */
export async function readIdentifiers(
  runner: Runner,
  state: State,
): Promise<(reference: Reference) => boolean> {
  const known: Reference[] = [];
  const add = ({ uuid = "", label = "", bootLabel = "" }: Probed): void => {
    known.push({ kind: "UUID", value: uuid });
    for (const value of [label, bootLabel]) known.push({ kind: "LABEL", value });
  };

  const volumes = await state.allVolumes();
  const opened = volumes.flatMap(({ mapping }) => mapping?.parents ?? []);
  let hasHidden = false;
  for (const volume of volumes) {
    const found = await probeAt(runner, await volume.device());
    add(found);
    // A container that this build did not make may hold volumes that it never opened.
    const isOurs = state.storage.images.length > 0 && opened.includes(volume);
    hasHidden ||= CONTAINERS.includes(found.type ?? "") && !isOurs;
  }
  for (const disk of state.storage.disks) {
    const partitions = await disk.partitions();
    if (partitions.length === 0) add(await probeAt(runner, disk.path));
    for (const { start, size, uuid, name } of partitions) {
      known.push({ kind: "PARTUUID", value: uuid }, { kind: "PARTLABEL", value: name ?? "" });
      // A staged partition's device does not show what a script has copied into the image.
      if (state.storage.backend.name === "staged")
        add(await probeAt(runner, disk.path, { start, end: start + size }));
    }
  }

  const keys = new Set(known.map(keyOf));
  return (reference) => {
    if (reference.value === "") return false;
    return keys.has(keyOf(reference)) || (hasHidden && !reference.kind.startsWith("PART"));
  };
}

/**
 * The form in which ids are compared. GRUB changes the case of UUIDs, and drops the hyphens of
 * LUKS's.
 */
function keyOf({ kind, value }: Reference): string {
  return `${kind}=${kind.endsWith("UUID") ? value.toLowerCase().replaceAll("-", "") : value}`;
}
