import { CacheDirectory, STAND_INS_PREFIX } from "../cache/store/directory.js";
import { DOWNLOAD_SUFFIX } from "../cache/store/downloads.js";
import { Entries } from "../cache/store/entries.js";
import { printable } from "../host/process/lines.js";
import { formatBytes } from "../report/units.js";
import type { Terminal } from "./terminal.js";
import { MANIFEST_VERSION } from "../cache/store/manifest.js";

export interface CacheFlags {
  readonly cacheDir?: string;
  readonly cacheSize?: number;
  readonly all?: boolean;
}

/** `vmdb2-ts cache list`. */
export async function listCache({ cacheDir }: CacheFlags, terminal: Terminal): Promise<void> {
  const directory = new CacheDirectory(cacheDir);
  const row = (bytes: number, used: Date | undefined, text: string): void =>
    terminal.print(
      `${formatBytes(bytes).padStart(10)}  ${(used?.toISOString().slice(0, 16) ?? "").padEnd(16)}  ${printable(text)}`,
    );
  const total = (files: readonly { bytes: number }[]): number =>
    files.reduce((sum, { bytes }) => sum + bytes, 0);

  const entries = await new Entries(directory).list("", (name) =>
    row(0, undefined, `damaged: ${name}`),
  );
  for (const { bytes, used, manifest } of entries) {
    if (manifest.refusal) continue;
    const isObsolete =
      manifest.version !== MANIFEST_VERSION && !manifest.title.startsWith("tarball ");
    row(bytes, used, manifest.title + (isObsolete ? " (of an earlier release; not used)" : ""));
  }
  const files = await directory.files();
  for (const { name, bytes, used } of files)
    if (name.startsWith(STAND_INS_PREFIX)) row(bytes, used, "native stand-ins");
  const packages = files.filter(({ name }) => name.endsWith(".deb"));
  if (packages.length > 0)
    row(total(packages), packages[0]?.used, `${packages.length} downloaded package(s)`);
  const downloads = files.filter(({ name }) => name.endsWith(DOWNLOAD_SUFFIX));
  if (downloads.length > 0)
    row(total(downloads), downloads[0]?.used, `${downloads.length} file(s) of download steps`);
  row(total(files), undefined, `in all, in ${directory.path}`);
}

/** `vmdb2-ts cache prune`. */
export async function pruneCache(
  { cacheDir, cacheSize, all }: CacheFlags,
  terminal: Terminal,
): Promise<void> {
  const freed = await new CacheDirectory(cacheDir, all ? 0 : cacheSize).prune();
  terminal.print(`Freed ${formatBytes(freed)}.`);
}
