import { basename } from "node:path";
import { readFile } from "node:fs/promises";
import type { ImageFiles, Root } from "vmdb2-ts";

/** Installs those of these packages that the system lacks, without what they recommend. */
export async function installMissing(
  root: Root,
  names: readonly string[],
  preseed?: string,
): Promise<void> {
  const missing = [];
  for (const name of names) if (!(await root.apt.isInstalled(name))) missing.push(name);
  if (missing.length > 0) await root.apt.install(missing, { recommends: false, preseed });
}

/** Copies a unit of ours into the system, and enables it. */
export async function addUnit(
  files: ImageFiles,
  source: URL,
  wantedBy: readonly string[],
): Promise<void> {
  const unit = basename(source.pathname);
  await files.write(`/etc/systemd/system/${unit}`, await readFile(source, "utf8"));
  for (const target of wantedBy)
    await files.symlink(`../${unit}`, `/etc/systemd/system/${target}.wants/${unit}`);
}

/** The fields of the line for this name in /etc/passwd, /etc/group or /etc/shadow. */
export async function entryOf(
  files: ImageFiles,
  database: string,
  name: string,
): Promise<string[] | undefined> {
  const lines = ((await files.read(`/etc/${database}`)) ?? "").split("\n");
  return lines.map((line) => line.split(":")).find(([first]) => first === name);
}
