import { resolve } from "node:path";
import { factsOf, type Fact, type PlannedStep } from "./planned-step.js";

const MiB = 1024 * 1024;

/** A partition of the plan. Its positions in bytes are undefined where they cannot be known. */
export type PlannedPartition = Fact<"partition"> & { from?: Position; to?: Position };

/** One of parted's positions. */
export interface Position {
  /** The offset in bytes. */
  readonly at: number;
  /** How far parted may move it, to align it. */
  readonly slack: number;
}

/** A disk as some steps lay it out. */
export interface PlannedDisk {
  /** Its size, if one of the steps makes it. */
  readonly size?: number | "auto";
  /** The kind of its table, if one of the steps makes that. */
  readonly table?: "msdos" | "gpt";
  /** The partitions that they add to that table. */
  readonly partitions: readonly PlannedPartition[];
  /** The partition that starts last, of those that can hold data. */
  readonly last?: PlannedPartition;
  /** What they write outside the partitions. */
  readonly writes: readonly Fact<"write">[];
}

export function diskOf(steps: readonly PlannedStep[], path: string): PlannedDisk {
  const since = <K extends "image" | "table" | "partition" | "write">(
    kind: K,
    start?: { step: PlannedStep },
  ) =>
    factsOf(start ? steps.slice(steps.indexOf(start.step)) : steps, kind).filter(
      ({ disk }) => resolve(disk) === resolve(path),
    );
  const image = since("image").at(-1);
  const table = since("table", image).at(-1);
  const size = image?.size;
  const partitions = since("partition", table ?? image).map((partition) => ({
    ...partition,
    from: positionOf(partition.start, size),
    to: positionOf(partition.end, size),
  }));
  const last = partitions
    .filter(({ name }) => name !== "extended")
    .toSorted((a, b) => (a.from?.at ?? 0) - (b.from?.at ?? 0))
    .at(-1);
  return { size, table: table?.type, partitions, last, writes: since("write", image) };
}

/** Reads a position. Undefined if it is in cylinders, or depends on a size that is not known. */
function positionOf(text: string, size: PlannedDisk["size"]): Position | undefined {
  const [, minus, digits, unit = ""] = /^(-?)([\d.]+)(.*)$/.exec(text.toLowerCase()) ?? [];
  const amount = Number(digits);
  if (amount === 0 && !minus && unit === "%") return { at: 0, slack: MiB };
  const total = typeof size === "number" ? size : NaN;
  const isExact = /^(s|b|[kmgt]ib?)$/.test(unit);
  const bytes = amount * (unit === "%" ? total / 100 : unitBytes(unit));
  const at = Math.round(minus ? total - bytes : bytes);
  return Number.isNaN(at) ? undefined : { at, slack: isExact ? 0 : MiB };
}

function unitBytes(unit: string): number {
  if (unit === "s") return 512;
  if (unit === "b") return 1;
  const [, prefix = "m", binary] = /^([kmgt])?(i)?b?$/.exec(unit) ?? [undefined, ""];
  return prefix ? (binary ? 1024 : 1000) ** ("kmgt".indexOf(prefix) + 1) : NaN;
}
