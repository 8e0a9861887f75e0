import { BuildError } from "vmdb2-ts";

/** Some bytes of a disk. `end` is the first that is not among them. */
export interface Area {
  readonly name: string;
  readonly start: number;
  readonly end: number;
  /** What to do about a write that overlaps it. */
  readonly hint?: string;
}

export const PARTITION_HINT = "start the partition after the end of the file";
export const GRUB_HINT = "choose an offset beyond GRUB's core image, such as 512KiB";

/** The disk's id, the four entries and the signature. The 440 bytes before them are for code. */
export const MBR: Area = {
  name: "the partition table in the MBR",
  start: 440,
  end: 512,
  hint: "boot code may take the first 440 bytes, and no more",
};

export function primaryGpt({ start, end }: Pick<Area, "start" | "end">): Area {
  const hint = 'a loader at 8 KiB needs "mklabel: msdos"; many boards also look for one at 128 KiB';
  return { name: "the GPT", start, end, hint };
}

export function backupGpt({ start, end }: Pick<Area, "start" | "end">): Area {
  return { name: "the backup GPT", start, end };
}

export function beyond(size: number): Area {
  return { name: "the end of the disk", start: size, end: Infinity };
}

/** The error for a file that overlaps one of these areas, if it does. */
export function overlapError(file: Area, areas: readonly Area[]): BuildError | undefined {
  const [hit] = areas
    .filter(({ start, end }) => start < end && start < file.end && file.start < end)
    .sort((a, b) => a.start - b.start);
  if (!hit) return undefined;
  const span = ({ start, end }: Area): string =>
    end - start === 1 || end === Infinity ? `from byte ${start}` : `bytes ${start} to ${end - 1}`;
  return new BuildError(`${file.name} (${span(file)}) overlaps ${hit.name} (${span(hit)})`, {
    key: "offset",
    hint: hit.hint,
  });
}
