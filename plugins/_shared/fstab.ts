import { holderOf, isReadOnly, type ImageFiles, type Mount, type PlanModel } from "vmdb2-ts";

const FSTAB = "/etc/fstab";

/** The signs that later steps change the lines of fstab on purpose. To add a line changes no other. */
export function fstabChanges(after: PlanModel): (string | RegExp)[] {
  const isReplaced = after
    .all("file")
    .some(({ path, isTree, listsMounts }) => isTree ?? (path === FSTAB && !listsMounts));
  return [/(?<!>>\s*\S*)\/etc\/fstab/, ...(isReplaced ? [FSTAB] : [])];
}

/**
 * Changes the line of a mount point in a system's fstab, or adds one. `change` gets the line's
 * fields, or undefined if there is no such line.
 */
export async function editFstab(
  files: ImageFiles,
  point: string,
  change: (fields?: readonly string[]) => readonly string[],
): Promise<void> {
  const text = (await files.read(FSTAB)) ?? "";
  const lines = text === "" ? [] : text.replace(/\n$/, "").split("\n");
  const rows = lines.map((line) => line.trim().split(/\s+/));
  const at = rows.findLastIndex(
    ([source = "", path]) => !source.startsWith("#") && path?.replace(/(?<=.)\/+$/, "") === point,
  );
  const line = change(rows[at]).join(" ");
  if (line === rows[at]?.join(" ")) return;
  await files.write(FSTAB, `${(at < 0 ? [...lines, line] : lines.with(at, line)).join("\n")}\n`);
}

/** Whether the booted system mounts a path read-only. A line of its fstab wins over the build's mount. */
export async function isReadOnlyAtBoot(
  files: ImageFiles,
  mounts: readonly Mount[],
  path: string,
): Promise<boolean> {
  const rows = ((await files.read(FSTAB)) ?? "").match(/^[ \t]*[^#\s].*/gm) ?? [];
  const listed = rows.map((row) => {
    const [, point, type = "", options = ""] = row.trim().split(/\s+/);
    return { path: point, type, options: options.split(",") };
  });
  const { type = "", options = [] } = holderOf([...mounts, ...listed], path) ?? {};
  return isReadOnly(type) || options.findLast((option) => /^r[ow]$/.test(option)) === "ro";
}
