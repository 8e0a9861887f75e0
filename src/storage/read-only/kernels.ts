import { lstat, readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { ifPresent } from "../../report/errors.js";

/** A kernel that is installed in the image. */
export interface Kernel {
  readonly version: string;
  readonly pageSize: number;
}

const PAGE_KIB = /^CONFIG_(?:PAGE_SIZE_(\d+)KB|(?:ARM64|PPC)_(\d+)K_PAGES)=y$/m;

/** The kernels whose configuration is in a system's /boot. Links could lead to the host's. */
export async function kernelsIn(system: string): Promise<Kernel[]> {
  const boot = join(system, "boot");
  if (!(await ifPresent(lstat(boot)))?.isDirectory()) return [];
  const kernels = [];
  for (const entry of await readdir(boot, { withFileTypes: true })) {
    const version = /^config-(\d.*)/.exec(entry.name)?.[1];
    if (!version || !entry.isFile()) continue;
    const [, usual, older] = PAGE_KIB.exec(await readFile(join(boot, entry.name), "utf8")) ?? [];
    kernels.push({ version, pageSize: Number(usual ?? older ?? 4) * 1024 });
  }
  return kernels;
}
