import type { Inspection, PartitionReport, SystemReport } from "../inspect/inspect.js";
import { formatBytes } from "../report/units.js";
import { escapeText } from "./escape.js";

/** How many of the largest packages and directories are shown, without --all. */
export const LARGEST = 10;

type Row = readonly (string | undefined)[];

/** The lines that `inspect` prints. */
export function inspectionText(report: Inspection, all = false): string[] {
  const { image, format, compression, size, table, partitions, loaders, systems } = report;
  const kind = compression ? `${format}, compressed with ${compression}` : format;
  const directories = report.directories.slice(0, all ? Infinity : LARGEST);
  const heading = ["#", "Start", "Size", "Type", "Used", "Label", "Mounted at"];
  return [
    `${escapeText(image)}: ${kind}, ${formatBytes(size)}, ${table ?? "no"} partition table`,
    ...(report.fault ? [`warning: ${report.fault}`] : []),
    ...section(
      "Partitions",
      partitions.length > 0 ? [heading, ...partitions.map(partitionRow)] : [],
    ),
    ...section(
      "Not read",
      partitions.flatMap((each) => cautionOf(each) ?? []).map((line) => [line]),
    ),
    ...section("Loader", [[loaders.join(", ") || "none found"]]),
    ...(systems.length > 0 ? [] : section("System", [["none found"]])),
    ...systems.flatMap((system) => systemText(system, all)),
    ...section(
      "Largest directories",
      directories.map((each) => [formatBytes(each.size), placeOf(each)]),
    ),
  ];
}

/** A heading over aligned rows, whose cells are escaped here. Nothing if there are no rows. */
export function section(title: string, rows: readonly Row[]): string[] {
  const cells = rows.map((row) => row.map((cell) => escapeText(cell ?? "")));
  const widths: number[] = [];
  for (const row of cells)
    row.forEach(({ length }, column) => (widths[column] = Math.max(widths[column] ?? 0, length)));
  const align = (row: readonly string[]): string => {
    const last = row.findLastIndex(Boolean);
    const padded = row.map((cell, at) => (at < last ? cell.padEnd(widths[at] ?? 0) : cell));
    return `  ${padded.slice(0, last + 1).join("  ")}`;
  };
  return rows.length > 0 ? ["", title, ...cells.map(align)] : [];
}

export function placeOf({ tree, path }: { tree: string; path: string }): string {
  return tree ? `[${tree}] ${path}` : path;
}

export function volumeName(number: number): string {
  return number ? `partition ${number}` : "the volume";
}

/** Why a volume's files are missing from a report, or may be out of date. */
export function cautionOf({
  number,
  role,
  unreadable,
  needsRecovery,
}: PartitionReport): string | undefined {
  const name = volumeName(number) + (role && role !== "esp" ? ` (${role})` : "");
  if (unreadable) return `${name}: ${unreadable}`;
  return needsRecovery
    ? `${name}: its journal is not replayed, so its files may be out of date`
    : undefined;
}

function partitionRow(partition: PartitionReport): Row {
  const { number, start, size, type, role, used, filesystemSize, label, name, mountPoints } =
    partition;
  const share =
    used !== undefined && filesystemSize ? Math.round((100 * used) / filesystemSize) : 0;
  return [
    number ? String(number) : "-",
    formatBytes(start),
    formatBytes(size),
    type ?? role ?? "unknown",
    used === undefined ? "" : `${formatBytes(used)} (${share}%)`,
    label ?? name,
    mountPoints.join(", "),
  ];
}

function systemText(system: SystemReport, all: boolean): string[] {
  const { partition, name, hostname, architecture, kernels, packages } = system;
  const facts = [
    ["Name", name ?? "unknown"],
    ["Architecture", architecture],
    ["Host name", hostname],
    ["Kernel", kernels.join(", ") || "none found"],
    ["Packages", packages.length > 0 ? String(packages.length) : "no dpkg database found"],
  ];
  const largest = packages.slice(0, all ? Infinity : LARGEST);
  return [
    ...section(
      `System on ${volumeName(partition)}`,
      facts.filter(([, value]) => value),
    ),
    ...section(
      "Largest packages",
      largest.map((each) => [formatBytes(each.size), each.name, each.version]),
    ),
  ];
}
