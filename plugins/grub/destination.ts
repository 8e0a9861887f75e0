import { BuildError, type Disk, type Mount, type State, type Volume, holderOf } from "vmdb2-ts";
import { noBiosPartition } from "./bios-partition.js";
import type { Platform } from "./platform.js";
import { flagForFirmware, mountEsp } from "../_shared/loader.js";

/** Where the part of GRUB that the firmware loads is to go. */
export type Destination =
  | { readonly firmware: "bios"; readonly disk: Disk; readonly isApartFromBoot: boolean }
  | { readonly firmware: "uefi"; readonly mount: Mount }
  | { readonly firmware: "ieee1275"; readonly partition: Volume };

interface Names {
  readonly root: string;
  /** The tag of the ESP or the PReP partition. */
  readonly partition?: string;
  readonly disk?: string;
}

/** Finds the destination, flags its partition, and mounts it if it is the ESP. */
export async function prepareDestination(
  state: State,
  { firmware }: Platform,
  names: Names,
): Promise<Destination> {
  if (firmware === "bios") return biosDestination(state, names);

  const tag = names.partition ?? "";
  if (firmware === "uefi") return { firmware, mount: await mountEsp(state, tag, names.root) };
  return { firmware, partition: await flagForFirmware(state, tag, "prep") };
}

/** The volume that holds /boot/grub, in the system of the volume with this tag. */
export function bootVolume(state: State, tag: string): Volume {
  return holderOf(state.mountsWith(tag), "/boot/grub")?.volume ?? state.volume(tag);
}

async function biosDestination(state: State, names: Names): Promise<Destination> {
  const bootDisks = bootVolume(state, names.root)
    .stack()
    .flatMap((volume) => volume.disk ?? []);
  const disk = names.disk === undefined ? bootDisks[0] : await state.disk(names.disk);
  if (!disk)
    throw new BuildError("cannot tell which disk holds /boot", {
      hint: 'name it with "image-dev"',
    });
  const partitions = await disk.partitions();
  if (partitions[0]?.table === "gpt" && !partitions.some(({ role }) => role === "bios_grub"))
    throw noBiosPartition();
  return { firmware: "bios", disk, isApartFromBoot: !bootDisks.includes(disk) };
}
