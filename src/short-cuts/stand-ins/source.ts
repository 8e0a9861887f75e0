import { DEBIAN_KEYRING } from "../../network/suite.js";
import type { ImageFiles } from "../../files/files.js";
import type { ArchiveSource } from "../../network/archive.js";
import { readSources } from "../../network/sources.js";

/** The apt source from which a system's own release comes. Undefined if it names none. */
export async function sourceOf(files: ImageFiles): Promise<ArchiveSource | undefined> {
  const release = (await files.read("/etc/os-release")) ?? "";
  const [, codename] = /^VERSION_CODENAME="?(\w+)/m.exec(release) ?? [];
  const names = [codename, "stable", "oldstable", "testing", "unstable", "sid"];
  for (const { urls, suites } of await readSources(files)) {
    const mirror = urls.find((url) => /^https?:/.test(url));
    const suite = suites.find((name) => names.includes(name));
    if (mirror && suite) return { mirror, suite, keyring: DEBIAN_KEYRING };
  }
  return undefined;
}
