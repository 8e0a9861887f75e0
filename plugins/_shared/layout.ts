import { resolve } from "node:path";
import type { PlannedStep } from "vmdb2-ts";
import { scriptsOf } from "./earlier.js";

const MiB = 1024 * 1024;

/** A disk as the spec's own steps lay it out. */
export interface Layout {
  /** Its size, if a mkimg step makes it. */
  readonly size?: number | "auto";
  /** The kind of its table, if a mklabel step makes one. */
  readonly table?: string;
  /** The mkpart steps for that table. */
  readonly partitions: readonly PlannedStep[];
}

/** One of parted's positions, in bytes. parted may move it by up to `slack`, to align it. */
export interface Position {
  readonly at: number;
  readonly slack: number;
}

export function isSameDisk(value: unknown, disk: string): boolean {
  return typeof value === "string" && resolve(value) === resolve(disk);
}

/** What `disk` is like after these steps. */
export function layoutOf(disk: string, steps: readonly PlannedStep[]): Layout {
  let layout: Layout = { partitions: [] };
  for (const step of steps) {
    const { name, values } = step;
    if (!isSameDisk(name === "mkimg" ? values.mkimg : values.device, disk)) continue;
    if (name === "mkimg") layout = { size: values.size as Layout["size"], partitions: [] };
    if (name === "mklabel") layout = { ...layout, table: String(values.mklabel), partitions: [] };
    if (name === "mkpart") layout = { ...layout, partitions: [...layout.partitions, step] };
  }
  return layout;
}

/** Reads a position. Undefined if it is in cylinders, or depends on a size that is not known. */
export function positionOf(text: unknown, size?: Layout["size"]): Position | undefined {
  const [, minus, digits, unit = ""] = /^(-?)([\d.]+)(.*)$/.exec(String(text).toLowerCase()) ?? [];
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

/** The partition that starts last, of those that can hold data. */
export function lastPartition({ partitions, size }: Layout): PlannedStep | undefined {
  const startOf = ({ values }: PlannedStep): number => positionOf(values.start, size)?.at ?? 0;
  return partitions
    .filter(({ values }) => values.mkpart !== "extended")
    .toSorted((a, b) => startOf(a) - startOf(b))
    .at(-1);
}

/** Whether this is the tag of the last partition of an image with `size: auto`. */
export function isFitted(tag: string, steps: readonly PlannedStep[]): boolean {
  return steps.some(
    ({ name, values }) =>
      name === "mkimg" &&
      values.size === "auto" &&
      lastPartition(layoutOf(String(values.mkimg), steps))?.values.tag === tag,
  );
}

/** Whether a script among these steps may change a partition table. */
export function mayRepartition(steps: readonly PlannedStep[]): boolean {
  return /parted|[fg]disk/.test(scriptsOf(steps));
}

export function describePartition({ number, values: { tag } }: PlannedStep): string {
  return typeof tag === "string" ? `the partition "${tag}"` : `the partition of step ${number}`;
}
