import { createReadStream, existsSync } from "node:fs";
import { link, mkdir, readdir, rename, stat, symlink, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { buffer } from "node:stream/consumers";
import { NATIVE_LINK, NATIVE_MOUNT } from "../../host/emulation/dispatcher.js";
import { BuildError, ifPresent } from "../../report/errors.js";
import { STAND_INS, type StandIn } from "./programs.js";

/** Where a program in the chroot finds what `assemble` makes. */
const TOP = `${NATIVE_MOUNT}/${NATIVE_LINK}`;
export const LIBRARIES = "usr/lib/x86_64-linux-gnu";
const BIN = ["usr/bin", "usr/sbin", "bin", "sbin"];
const ELSEWHERE = ["usr/lib/apt/methods", "usr/lib/dracut", "usr/share/debconf"];
/** As many bytes as dispatch.c hashes. */
const KEY_BYTES = 1024;

/** Directories with one unpacked package in each subdirectory. */
export interface Unpacked {
  readonly native: string;
  readonly target: string;
}

/** Makes the files that dispatch.c reads, as hard links to those of the unpacked packages. */
export async function assemble(top: string, from: Unpacked, architecture: string): Promise<void> {
  for (const name of [LIBRARIES, "programs", "native", "names"])
    await mkdir(join(top, name), { recursive: true });
  await symlink(`${LIBRARIES}/ld-linux-x86-64.so.2`, join(top, "loader"));
  for (const name of await readdir(from.native)) {
    for (const directory of [LIBRARIES, LIBRARIES.replace("usr/", "")]) {
      const source = join(from.native, name, directory);
      for (const file of (await ifPresent(readdir(source))) ?? [])
        if (/\.so\b|^perl-base$/.test(file))
          await rename(join(source, file), join(top, LIBRARIES, file));
    }
  }
  for (const standIn of STAND_INS) await addPackage(top, from, standIn, architecture);
  if ((await readdir(join(top, "programs"))).length === 0)
    throw new BuildError("the mirror has none of their packages for both architectures");
}

async function addPackage(
  top: string,
  from: Unpacked,
  standIn: StandIn,
  architecture: string,
): Promise<void> {
  for (const path of await programsOf(from.target, standIn)) {
    const [shipped, native] = [join(from.target, path), join(from.native, path)];
    if (!existsSync(native) || !(await startOf(native)).includes("\x7fELF", 0, "latin1")) continue;
    const directory = await describe(join(top, "programs"), shipped, standIn.only);
    if (!directory) continue;
    // The program keeps its name, since `pgrep -f` may look for it.
    const copy = join("native", standIn.package, basename(path));
    await mkdir(join(top, copy, ".."), { recursive: true });
    await link(native, join(top, copy));
    const options = (standIn.options ?? []).map((word) =>
      word.replace("ARCHITECTURE", architecture).replace("TOP", TOP),
    );
    const loading = ["--inhibit-cache", "--library-path", `${TOP}/${LIBRARIES}`];
    await writeWords(join(directory, "command"), [...loading, `${TOP}/${copy}`, ...options]);

    if (standIn.unless) await writeWords(join(directory, "unless"), standIn.unless);
    if (standIn.isShell) await writeFile(join(directory, "shell"), "");
    if (standIn.scripts) await mkdir(join(directory, "scripts"));
    for (const script of standIn.scripts ?? [])
      for (const file of await programsOf(from.target, script))
        await describe(join(directory, "scripts"), join(from.target, file), script.only);
  }
}

/** The paths of the chosen regular files, each starting with the package's name. */
async function programsOf(top: string, { package: name, ...choice }: StandIn): Promise<string[]> {
  const { programs, except = [] } = choice;
  const paths = [];
  for (const directory of programs ? [...BIN, ...ELSEWHERE] : BIN) {
    const entries = await ifPresent(readdir(join(top, name, directory), { withFileTypes: true }));
    for (const entry of entries ?? []) {
      const isChosen = programs?.includes(entry.name) ?? !except.includes(entry.name);
      if (isChosen && entry.isFile()) paths.push(join(name, directory, entry.name));
    }
  }
  return paths;
}

/** Makes the directory by which dispatch.c knows a file. Undefined if another file has its key. */
async function describe(
  parent: string,
  file: string,
  only?: readonly string[],
): Promise<string | undefined> {
  const hash = (await startOf(file)).reduce((sum, byte) => (sum * 31 + byte) >>> 0, 0);
  const directory = join(parent, `${(await stat(file)).size}-${hash}`);
  if (!(await mkdir(directory, { recursive: true }))) return undefined;
  await link(file, join(directory, "shipped"));
  if (only) await writeWords(join(directory, "only"), only);
  return directory;
}

function startOf(file: string): Promise<Buffer> {
  return buffer(createReadStream(file, { end: KEY_BYTES - 1 }));
}

function writeWords(file: string, words: readonly string[]): Promise<void> {
  return writeFile(file, words.map((word) => `${word}\0`).join(""));
}
