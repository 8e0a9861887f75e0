import { open } from "node:fs/promises";
import { compressionByContent } from "../../host/files/compression.js";
import { which, type Environment } from "../../host/process/environment.js";
import type { Tree } from "./tree.js";

const INITRAMFS = /^\/boot\/(.*\/)?(initrd|initramfs)[^/]*$/;
const CPIO_HEADER_BYTES = 110;

/** Patterns may be secrets, so they are not arguments. */
const GREP = 'grep --files-with-matches --null --file=<(printf %s "$PATTERNS") "$@"';

/** Those of these regular files in which grep, with these options, finds one of the patterns. */
export async function search(
  tree: Tree,
  files: readonly string[],
  patterns: readonly string[],
  options: readonly string[],
): Promise<string[]> {
  if (files.length === 0 || patterns.length === 0) return [];
  const command = ["xargs", "-0", "bash", "-c", `${GREP} || [ $? = 1 ]`, "bash", ...options];
  const env = patternEnvironment(patterns);
  const found = await tree.readOn(files, command, { env, label: "searching the files" });
  return found
    .split("\0")
    .slice(0, -1)
    .map((path) => path.slice(1));
}

function patternEnvironment(patterns: readonly string[]): Environment {
  return { LC_ALL: "C", BASH_ENV: undefined, PATTERNS: [...new Set(patterns)].join("\n") };
}

/** The first of these regular files that holds one of `ids`, even inside an initramfs. */
export async function findTrace(
  tree: Tree,
  files: readonly string[],
  ids: readonly string[],
): Promise<string | undefined> {
  const spellings = ids
    .flatMap((id) => [id, ...(id.length > 16 ? [id.replaceAll("-", "")] : [])])
    .flatMap((id) => [id, id.toLowerCase(), id.toUpperCase()]);
  const named = files.find((path) => spellings.some((id) => path.includes(id)));
  if (named || ids.length === 0) return named;
  const [holding] = await search(tree, files, spellings, ["--fixed-strings"]);
  if (holding) return holding;

  const grep = ["bash", "-c", GREP, "bash", "--fixed-strings"];
  const options = { capture: true, mayFail: true, env: patternEnvironment(spellings) };
  for (const path of files.filter((name) => INITRAMFS.test(name))) {
    const packed = await compressedPart(tree.onHost(path));
    if (!packed) continue;
    const [tool] = packed.command ?? [];
    // An initramfs that cannot be unpacked here may hold anything, so it counts as a find.
    if (!tool || !which(tool)) return path;
    const script = 'file=$1 tool=$2; shift 2; tail -c "+$0" "$file" | "$tool" -dc | "$@"';
    const command = ["sh", "-c", script, String(packed.start + 1), `.${path}`, tool, ...grep];
    if ((await tree.run(command, options)).status !== 1) return path;
  }
  return undefined;
}

/**
 * Finds where the compressed part of an initramfs starts. Any number of plain cpio archives may
 * come before it.
 */
async function compressedPart(
  path: Buffer | string,
): Promise<{ start: number; command?: string[] } | undefined> {
  await using file = await open(path);
  for (let start = 0; ;) {
    const { buffer, bytesRead } = await file.read(
      Buffer.alloc(CPIO_HEADER_BYTES),
      0,
      CPIO_HEADER_BYTES,
      start,
    );
    if (bytesRead === 0) return undefined;
    const header = buffer.toString("latin1");
    const field = (index: number): number =>
      parseInt(header.slice(6 + index * 8, 14 + index * 8), 16);
    const padded = (length: number): number => Math.ceil(length / 4) * 4;
    if (header.startsWith("\0\0\0\0")) start += 4;
    else if (/^07070[12][\da-f]{104}$/i.test(header))
      start += padded(CPIO_HEADER_BYTES + field(11)) + padded(field(6));
    else return { start, command: compressionByContent(buffer)?.command() };
  }
}
