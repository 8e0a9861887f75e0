import { chmod, lstat, readFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import type { Host } from "../host/host.js";
import { BuildError } from "../report/errors.js";
import { nameToBytes } from "../host/files/byte-names.js";

const SCRIPT = fileURLToPath(new URL("copy-xattrs.sh", import.meta.url));

/** A file or directory and its copy, as absolute paths on the host. */
export interface Copy {
  readonly from: string;
  readonly to: string;
}

/** Gives the copies their originals' extended attributes, which Node can neither read nor write. */
export async function copyXattrs(
  host: Host,
  copies: readonly Copy[],
  acls: boolean,
): Promise<void> {
  const attributed = await thoseWithXattrs(host, copies, acls);
  if (attributed.length === 0) return;

  const targets = attributed.map(({ to }) => nameToBytes(to));
  const before = await Promise.all(targets.map(async (to) => ({ to, stats: await lstat(to) })));
  // An even number of arguments keeps each pair within one command.
  const xargs = ["xargs", "--null", "--max-args=16"];
  const { status, output } = await host.run([...xargs, "sh", SCRIPT, acls ? "acls" : "no-acls"], {
    input: nullSeparated(attributed.flatMap(({ from, to }) => [from, to])),
    mayFail: true,
  });
  for (const { to, stats } of before) await chmod(to, stats.mode & 0o7777);
  if (status === 0 && output.length === 0) return;

  // Only a spec that asks for ACLs is newer than the release that left all attributes behind.
  if (acls) throw new BuildError("cannot copy capabilities or ACLs into the image", { output });
  host.warn(`some extended attributes were not copied: ${output.join("; ")}`);
}

/** The copies whose originals have attributes, which saves starting a command for each file. */
async function thoseWithXattrs(
  host: Host,
  copies: readonly Copy[],
  acls: boolean,
): Promise<Copy[]> {
  if (copies.length === 0) return [];
  const index = host.scratchPath("xattrs");
  // Tar reads no contents when the archive is /dev/null.
  const tar = [
    ...["tar", "--create", "--file=/dev/null", "-vv", `--index-file=${index}`, "--absolute-names"],
    ...["--xattrs", "--xattrs-include=*"],
    ...["--xattrs-exclude=security.selinux", "--xattrs-exclude=system.*"],
    ...(acls ? ["--acls"] : []),
    ...["--numeric-owner", "--hard-dereference", "--quoting-style=escape", "--no-recursion"],
    ...["--null", "--files-from=-"],
  ];
  const input = nullSeparated(copies.map(({ from }) => from));
  await host.run(tar, { input, label: "listing extended attributes" });
  // Each file has one line, with a mark after its mode if it has attributes.
  const lines = (await readFile(index, "utf8")).trimEnd().split("\n");
  if (lines.length !== copies.length)
    throw new BuildError("cannot understand tar's list of extended attributes");
  return copies.filter((_, at) => /^.{10}[*+]/.test(lines[at] ?? ""));
}

function nullSeparated(paths: readonly string[]): Buffer {
  return nameToBytes(paths.map((path) => `${path}\0`).join(""));
}
