import type { Comparison, FileReport, FileState, PackageReport } from "../inspect/diff/diff.js";
import type { Aspect } from "../inspect/diff/files.js";
import type { DiskChange, PartitionChange } from "../inspect/diff/partitions.js";
import { formatBytes } from "../report/units.js";
import { cautionOf, LARGEST, placeOf, section, volumeName } from "./inspect-text.js";

const FIELD_NAMES: Readonly<Partial<Record<string, string>>> = {
  partitionUuid: "PARTUUID",
  partitionType: "partition type",
  filesystemSize: "filesystem size",
  uuid: "UUID",
  mbr: "MBR",
};

/** The lines that `diff` prints. There are none if the images are the same and all was read. */
export function comparisonText(report: Comparison, all = false): string[] {
  const { disk, partitions, packages, files } = report;
  const directories = report.directories.slice(0, all ? Infinity : LARGEST);
  const explained = all
    ? packages.flatMap((each) => each.files.map((file) => fileRow(file, each.name)))
    : [];
  return [
    ...section("Partitions", [...disk.map(diskRow), ...partitions.flatMap(partitionRows)]),
    ...section("Not read, and compared byte by byte instead", unreadRows(report)),
    ...section("Packages", packages.map(packageRow)),
    ...section("Files of those packages", explained),
    ...section(
      packages.length > 0 ? "Other files" : "Files",
      files.map((file) => fileRow(file)),
    ),
    ...section(
      "Growth",
      directories.map((each) => [signed(each.growth), placeOf(each)]),
    ),
  ].slice(1);
}

function diskRow({ difference, old, new: current }: DiskChange): string[] {
  if (difference === "bytes") return ["disk", "the bytes outside the partitions differ"];
  return ["disk", transition(FIELD_NAMES[difference] ?? difference, old, current)];
}

function partitionRows({
  number,
  change,
  differences,
  old,
  new: current,
}: PartitionChange): string[][] {
  const name = volumeName(number);
  const { size = 0, type, role } = current ?? old ?? {};
  if (change !== "changed")
    return [[name, `${change}: ${type ?? role ?? "unknown"}, ${formatBytes(size)}`]];
  return differences.map((field) => {
    if (field === "bytes") return [name, "its bytes differ"];
    if (field === "otherBytes") return [name, "its boot code, or what follows its files, differs"];
    if (field === "features" || field === "subvolumes")
      return [name, `${field} ${listChange(old?.[field], current?.[field])}`];
    return [name, transition(FIELD_NAMES[field] ?? field, old?.[field], current?.[field])];
  });
}

function listChange(old: readonly string[] = [], current: readonly string[] = []): string {
  const only = (list: readonly string[], other: readonly string[]): string =>
    list.filter((item) => !other.includes(item)).join(", ") || "none";
  return `${only(old, current)} -> ${only(current, old)}`;
}

function unreadRows({ unread }: Comparison): string[][] {
  const sides = new Map<string, string>();
  for (const volume of unread) {
    const caution = cautionOf(volume) ?? "";
    sides.set(caution, sides.has(caution) ? "both" : volume.image);
  }
  return [...sides].map(([caution, side]) => [side, caution]);
}

function packageRow({
  tree,
  name,
  change,
  old,
  new: current,
  growth,
  files,
}: PackageReport): string[] {
  const versions = [old, current].filter(Boolean).join(" -> ");
  const count = `${files.length} ${files.length === 1 ? "file" : "files"}`;
  return [change, placeOf({ tree, path: name }), versions, `${count}, ${signed(growth)}`];
}

/** The details share the path's cell, since one long path would push a column off the screen. */
function fileRow(file: FileReport, owner?: string): string[] {
  const { change, differences, old, new: current } = file;
  const details =
    old && current
      ? differences.map((aspect) => aspectText(aspect, old, current))
      : [summary((old ?? current) as FileState)];
  return [change, ...(owner ? [owner] : []), `${placeOf(file)}  (${details.join(", ")})`];
}

function summary({ type, size, target }: FileState): string {
  if (type === "symlink") return `symlink to ${target ?? ""}`;
  return type === "file" ? formatBytes(size) : [type, target].filter(Boolean).join(" ");
}

function aspectText(aspect: Aspect, old: FileState, current: FileState): string {
  switch (aspect) {
    case "bytes":
      return old.size === current.size ? "bytes" : `bytes, ${signed(current.size - old.size)}`;
    case "owner":
      return transition(aspect, `${old.uid}:${old.gid}`, `${current.uid}:${current.gid}`);
    case "attributes": {
      const lines = ({ attributes = {} }: FileState): string[] =>
        Object.entries(attributes).map(([name, value]) => `${name}=${value}`);
      return `attributes ${listChange(lines(old), lines(current))}`;
    }
    case "device":
      return transition(aspect, old.target, current.target);
    default:
      return transition(aspect, old[aspect], current[aspect]);
  }
}

/** Numbers are sizes. One that rounds to the same text as the other is given in bytes. */
function transition(name: string, old?: string | number, current?: string | number): string {
  const show = (value: string | number = "none"): string =>
    typeof value === "number" ? formatBytes(value) : value;
  if (show(old) === show(current)) return `${name} ${old ?? ""} -> ${current ?? ""}`;
  return `${name} ${show(old)} -> ${show(current)}`;
}

function signed(bytes: number): string {
  return `${bytes < 0 ? "-" : "+"}${formatBytes(Math.abs(bytes))}`;
}
