import type { ImageFiles } from "../../files/files.js";

/** Whether dpkg has unpacked and configured this package. */
export async function isInstalled(files: ImageFiles, name: string): Promise<boolean> {
  const status = (await files.read("/var/lib/dpkg/status")) ?? "";
  const entries = status.split("\n\n").filter((entry) => entry.startsWith(`Package: ${name}\n`));
  return entries.some((entry) => /^Status: \w+ ok installed$/m.test(entry));
}
