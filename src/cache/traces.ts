import { open } from "node:fs/promises";
import { compressionByContent } from "../host/compression.js";
import { which } from "../host/environment.js";
import type { Tree } from "./tree.js";

const INITRAMFS = /^\/boot\/(.*\/)?(initrd|initramfs)[^/]*$/;
const CPIO_HEADER_BYTES = 110;

/** The first of these regular files that holds one of `ids`, even inside an initramfs. */
export async function findTrace(
  tree: Tree,
  files: readonly string[],
  ids: readonly string[],
): Promise<string | undefined> {
  const spellings = ids.flatMap((id) => [id, ...(id.length > 16 ? [id.replaceAll("-", "")] : [])]);
  const named = files.find((path) => spellings.some((id) => path.includes(id)));
  if (named || ids.length === 0) return named;
  const grep = [
    "grep",
    "--fixed-strings",
    "--files-with-matches",
    ...[...new Set(spellings)].flatMap((id) => ["-e", id]),
  ];
  const options = { capture: true, mayFail: true, env: { LC_ALL: "C" } };
  const { stdout } = await tree.runOn(files, ["xargs", "-0r", ...grep], options);
  if (stdout) return stdout.slice(1, stdout.indexOf("\n"));

  for (const path of files.filter((name) => INITRAMFS.test(name))) {
    const packed = await compressedPart(tree.onHost(path));
    if (!packed) continue;
    const [tool] = packed.command ?? [];
    // What cannot be looked into may hold anything.
    if (!tool || !which(tool)) return path;
    const script = 'file=$1 tool=$2; shift 2; tail -c "+$0" "$file" | "$tool" -dc | "$@"';
    const command = ["sh", "-c", script, String(packed.start + 1), `.${path}`, tool, ...grep];
    if ((await tree.run(command, options)).status !== 1) return path;
  }
  return undefined;
}

/** An initramfs is any number of plain cpio archives, and then perhaps a compressed one. */
async function compressedPart(
  path: Buffer | string,
): Promise<{ start: number; command?: string[] } | undefined> {
  const file = await open(path);
  try {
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
  } finally {
    await file.close();
  }
}
