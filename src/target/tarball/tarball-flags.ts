import { gunzipSync, gzipSync } from "node:zlib";
import { hasAny, readFlags, setFlags, type Flags } from "../../cache/tree/flags.js";
import type { Tree } from "../../cache/tree/tree.js";
import { which } from "../../host/process/environment.js";
import { messageOf } from "../../report/errors.js";

/** The line is part of an argument, which the kernel limits to 128 KiB. */
const LONGEST_LINE = 100_000;
const LINE = /^[^]{0,1024}?comment=vmdb2-ts rootfs \d+ \w*\nchattr ([\w-]+)\n/;

/** How much of a tarball's start `restoreFlags` needs. */
export const FLAGS_WITHIN_BYTES = LONGEST_LINE + 2048;

/** tar cannot hold chattr flags, so they go on a second line of the tarball's comment. */
export async function flagsLine(tree: Tree): Promise<string> {
  const flags = which("lsattr") ? await readFlags(tree, await tree.list()) : {};
  if (!hasAny(flags)) return "";
  const line = `\nchattr ${gzipSync(JSON.stringify(flags)).toString("base64url")}`;
  if (line.length <= LONGEST_LINE) return line;
  tree.host.warn("too many files have chattr flags, so the tarball does not keep those");
  return "";
}

/** Sets the flags that `start`, the beginning of a tarball, names. Returns whether it names any. */
export async function restoreFlags(tree: Tree, start: string): Promise<boolean> {
  const [, encoded] = LINE.exec(start) ?? [];
  if (!encoded) return false;
  const flags = JSON.parse(gunzipSync(Buffer.from(encoded, "base64url")).toString()) as Flags;
  // The tarball may be unpacked on another type of filesystem, or without root.
  await setFlags(tree, flags).catch((error: unknown) => {
    tree.host.signal.throwIfAborted();
    tree.host.warn(`the tarball's chattr flags could not all be set: ${messageOf(error)}`);
  });
  return true;
}
