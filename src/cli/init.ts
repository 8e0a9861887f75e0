import { existsSync, lstatSync, readFileSync, statSync } from "node:fs";
import { mkdir, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { giveToCaller } from "../host/files/pending-file.js";
import { BuildError, hasCode, messageOf, usageError } from "../report/errors.js";
import { nearest } from "../report/suggest.js";
import { exampleNames, EXAMPLES, filesOf, introductionOf } from "./examples.js";
import type { Terminal } from "./terminal.js";

/** `vmdb2-ts init [EXAMPLE]`. */
export async function initCommand(wanted: string | undefined, terminal: Terminal): Promise<void> {
  if (wanted === undefined) {
    terminal.print(`Run vmdb2-ts init EXAMPLE. ${choices()}`);
    return;
  }
  const name = wanted.replace(/\.vmdb$/, "");
  if (!exampleNames().includes(name)) {
    const meant = nearest(name, exampleNames());
    const guess = meant ? `did you mean "${meant}"? ` : "";
    throw usageError(`there is no example "${wanted}"`, guess + choices());
  }

  const spec = `${name}.vmdb`;
  // Examples share their includes, so an earlier init may have written some of these already.
  const files = filesOf(name).filter((file) => file === spec || !isUnchangedCopy(file));
  const obstacles = new Set(files.flatMap((file) => obstacleTo(file) ?? []));
  if (obstacles.size > 0) {
    throw new BuildError(`nothing was written, since these exist: ${[...obstacles].join(", ")}`, {
      hint: "move them away, or run init in an empty directory",
    });
  }
  await copyAll(files);
  terminal.print(`Wrote ${files.join(", ")}.\n\n${introductionOf(name)}`);
}

function choices(): string {
  const names = exampleNames();
  const width = Math.max(...names.map(({ length }) => length));
  const rows = names.map((name) => {
    const [firstSentence = ""] = introductionOf(name).split(/(?<=\.)\s/, 1);
    return `  ${name.padEnd(width)}  ${firstSentence.replaceAll("\n", " ")}`;
  });
  return ["The examples are:", ...rows].join("\n");
}

function isUnchangedCopy(file: string): boolean {
  if (!existsSync(file) || !statSync(file).isFile()) return false;
  return readFileSync(file).equals(readFileSync(join(EXAMPLES, file)));
}

/** What keeps a file from being created: the file itself, or a non-directory above it. */
function obstacleTo(path: string): string | undefined {
  const parent = dirname(path);
  if (!existsSync(parent) || !statSync(parent).isDirectory()) return obstacleTo(parent);
  // Unlike stat, lstat also sees a symbolic link that leads nowhere.
  return lstatSync(path, { throwIfNoEntry: false }) ? path : undefined;
}

/** Copies examples into the working directory. If one fails, it removes what it has created. */
async function copyAll(files: readonly string[]): Promise<void> {
  const created: string[] = [];
  for (const file of files) {
    try {
      const directory = await mkdir(dirname(file), { recursive: true });
      if (directory) created.push(directory);
      await writeFile(file, readFileSync(join(EXAMPLES, file)), { flag: "wx" });
      created.push(file);
    } catch (error) {
      // A full disk leaves the file behind, empty.
      if (hasCode(error, "ENOSPC", "EDQUOT")) created.push(file);
      for (const path of created) await rm(path, { recursive: true, force: true });
      throw new BuildError(`cannot write ${file}: ${messageOf(error)}`, { cause: error });
    }
  }
  for (const path of created) await giveToCaller(path);
}
