import type { ImageFiles } from "vmdb2-ts";

const FSTAB = "/etc/fstab";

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
