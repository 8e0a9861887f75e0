import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { hostArchitecture } from "../../host/machine/architecture.js";
import type { Runner } from "../../host/process/runner.js";
import { whenAllEnd } from "../../host/when-all-end.js";
import { BuildError } from "../../report/errors.js";
import { Archive, type ArchiveSource } from "../../network/archive.js";
import type { Network } from "../../network/network.js";
import { fieldOf } from "../../host/files/control-field.js";
import type { PackageIndex } from "../../network/package-index.js";
import { assemble } from "./assemble.js";
import { STAND_INS } from "./programs.js";

const UNPACK = fileURLToPath(new URL("unpack.sh", import.meta.url));
const LIBRARY = /^z?lib(?!pam-modules)/;
/** From this version on, the C library's loader can pass on a program's name. */
const OLDEST_GLIBC = "2.33";

/**
 * Fetches each listed package for the host's architecture, to run, and for the target's, to compare
 * the image's files with. `scratch` and `top` are empty directories on one filesystem.
 */
export async function fetchStandIns(
  parts: { runner: Runner; network: Network },
  source: ArchiveSource,
  architecture: string,
  { scratch, top }: { scratch: string; top: string },
): Promise<void> {
  const archive = new Archive(parts.runner, parts.network, source, join(scratch, "apt"));
  await archive.update([hostArchitecture(), architecture]);
  const native = await archive.index(hostArchitecture(), isWanted);
  const target = await archive.index(architecture, isWanted);
  const glibc = fieldOf(native.get("libc6"), "Version");
  if (!glibc) throw new BuildError(`the mirror has no ${hostArchitecture()} packages`);
  if (glibc.localeCompare(OLDEST_GLIBC, "en", { numeric: true }) < 0)
    throw new BuildError(`${source.suite} has a C library older than ${OLDEST_GLIBC}`);

  const usable = STAND_INS.filter(({ package: name }) => haveSameSource(name, native, target));
  const programs = usable.map(({ package: name }) => name);
  const scripts = usable.flatMap(({ scripts = [] }) => scripts.map(({ package: name }) => name));
  const unpacked = { native: join(scratch, "native"), target: join(scratch, "target") };
  const unpack = async (index: PackageIndex, names: string[], directory: string): Promise<void> => {
    const packages = [...new Set(names)].flatMap((name) => {
      const stanza = index.get(name);
      return stanza ? { stanza, file: join(directory, `${name}.deb`) } : [];
    });
    await mkdir(directory);
    await archive.download(packages);
    await parts.runner.run(["bash", UNPACK, ...packages.map(({ file }) => file)], {
      label: "unpacking them",
    });
  };
  await whenAllEnd([
    unpack(native, withLibraries(programs, native), unpacked.native),
    unpack(target, [...programs, ...scripts], unpacked.target),
  ]);
  await assemble(top, unpacked, architecture);
}

function isWanted(name: string): boolean {
  const lists = ({ package: listed }: { package: string }): boolean => listed === name;
  return (
    LIBRARY.test(name) || STAND_INS.some((entry) => lists(entry) || entry.scripts?.some(lists))
  );
}

/** A package may have been rebuilt for one architecture, which changes only its binary version. */
function haveSameSource(name: string, ...indexes: PackageIndex[]): boolean {
  const [one, other] = indexes.map((index) => {
    const stanza = index.get(name);
    return /\((.*)\)/.exec(fieldOf(stanza, "Source"))?.[1] ?? fieldOf(stanza, "Version");
  });
  return one !== "" && one === other;
}

function withLibraries(names: readonly string[], index: PackageIndex): string[] {
  const all = new Set(names);
  for (const name of all) {
    const needs = ["Pre-Depends", "Depends"].map((field) => fieldOf(index.get(name), field));
    for (const [, needed = ""] of needs.join(",").matchAll(/(?:^|,) *([^\s,:]+)/g))
      if (LIBRARY.test(needed)) all.add(needed);
  }
  return [...all];
}
