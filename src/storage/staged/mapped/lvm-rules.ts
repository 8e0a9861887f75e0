import { BuildError } from "../../../report/errors.js";
import { formatBytes } from "../../../report/units.js";
import { EXTENT_BYTES, type Segment, type VolumeGroup } from "./lvm-metadata.js";

const LONGEST_NAME = 127;
/** LVM keeps this much of a device's name for a suffix of its own. */
const LONGEST_PAIR = 124;
const RESERVED =
  /^(pvmove|snapshot)|_(c(data|meta|orig|pool|vol)|wcorig|m(image|log)|pmspare|[ri](image|meta)|iorig|t(data|meta)|v(data|origin))/;
const UNITS = "bkmgtpe";

/** Throws if LVM would refuse this name for a group, or for one of its volumes. */
export function checkNames(group: string, volume?: string): void {
  const name = volume ?? group;
  if (!/^(?!-|\.\.?$)[\w+.-]+$/.test(name))
    throw new BuildError(`LVM does not allow the name "${name}"`, {
      hint: "use letters, digits, _, ., + and -, and do not start with -",
    });
  if (group.length + (volume?.length ?? 0) > (volume ? LONGEST_PAIR : LONGEST_NAME))
    throw new BuildError(`the name "${name}" is too long for LVM`);
  const [reserved] = RESERVED.exec(volume ?? "") ?? [];
  if (reserved) throw new BuildError(`LVM reserves names with "${reserved}" for its own volumes`);
}

/** Chooses the extents of a new logical volume: the first free ones, as many as lvcreate would take. */
export function allocate(group: VolumeGroup, size: string): Segment[] {
  const used = group.logical.flatMap(({ segments }) => segments);
  const free = group.physical.map(({ extents }, physical) => {
    const first = countOf(used.filter((segment) => segment.physical === physical));
    return { physical, first, extents: extents - first };
  });
  let wanted = extentsFor(size, countOf(group.physical), countOf(free));
  if (wanted === 0 || wanted > countOf(free))
    throw new BuildError(
      `no volume of the size ${size} can be made in "${group.name}", which has ${formatBytes(countOf(free) * EXTENT_BYTES)} free`,
      { key: "size" },
    );
  return free.flatMap((segment) => {
    const extents = Math.min(segment.extents, wanted);
    wanted -= extents;
    return extents > 0 ? { ...segment, extents } : [];
  });
}

export function countOf(runs: readonly { readonly extents: number }[]): number {
  return runs.reduce((sum, { extents }) => sum + extents, 0);
}

/** A size is rounded up. A percentage is rounded down, and is only an upper limit. */
function extentsFor(size: string, total: number, free: number): number {
  if (size === "fill") return free;
  const [, percent, of = ""] = /^(\d+)%(F|FR|FREE|V|VG|P|PV|PVS)$/i.exec(size) ?? [];
  if (percent)
    return Math.min(free, Math.floor(((/^f/i.test(of) ? free : total) * Number(percent)) / 100));
  const [, number, unit = "m"] = /^(\d+\.?\d*|\.\d+)(?:([bskmgtpe])(?:i?b)?)?$/i.exec(size) ?? [];
  if (!number)
    throw new BuildError(`LVM does not take the size "${size}"`, {
      key: "size",
      hint: "write it as 2G, 50%VG, 50%FREE or fill",
    });
  const scale = /s/i.test(unit) ? 512 : 1024 ** UNITS.indexOf(unit.toLowerCase());
  return Math.ceil((Number(number) * scale) / EXTENT_BYTES);
}
