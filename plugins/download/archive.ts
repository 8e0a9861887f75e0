import { mkdir, open, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { BuildError, CommandError, tool, type Host, type Tool } from "vmdb2-ts";
import { checkMembers, tarMembers, zipMembers } from "./members.js";

/** The tool that each ending calls for, beyond tar and gzip. */
const TOOLS: readonly (readonly [RegExp, Tool])[] = [
  [/\.(zip|jar|whl)$/i, tool("unzip")],
  [/\.t?xz$/i, tool("xz", "xz-utils")],
  [/\.(bz2|tbz2?)$/i, tool("bzip2")],
  [/\.t?zst$/i, tool("zstd")],
];
/** Listings must be in English, names in UTF-8, and the caller's own options must not count. */
const env = {
  LC_ALL: "C.UTF-8",
  LANGUAGE: undefined,
  ...Object.fromEntries(
    ["TAR_OPTIONS", "UNZIP", "UNZIPOPT", "ZIPINFO", "ZIPINFOOPT"].map((name) => [name, undefined]),
  ),
};

/** The tools that the archive at this address is likely to need. Its contents decide in the end. */
export function archiveTools(url: string): Tool[] {
  const path = url.replace(/\?.*/, "");
  return [tool("tar"), ...TOOLS.flatMap(([ending, needed]) => (ending.test(path) ? needed : []))];
}

/** Checks a tar or zip archive, and gives `use` a scratch directory with what it holds. */
export async function withUnpacked(
  host: Host,
  archive: string,
  use: (directory: string) => Promise<void>,
): Promise<void> {
  const isZip = await startsWith(archive, "PK\x03\x04");
  const tar = ["tar", "--force-local", `--file=${archive}`];
  const list = isZip
    ? ["unzip", "-Z", "-s", "-T", archive]
    : [...tar, "--list", "--verbose", "--absolute-names", "--numeric-owner", "--quoting-style=c"];
  const { status, stdout, output } = await host.run(list, { env, capture: true, mayFail: true });
  const members = status === 0 ? (isZip ? zipMembers : tarMembers)(stdout) : [];
  if (members.length === 0)
    throw new BuildError("the file is not a tar or zip archive that this host can read", {
      key: "unpack",
      output,
    });
  checkMembers(members);

  const directory = host.scratchPath("unpacked");
  await mkdir(directory, { mode: 0o700 });
  try {
    // An empty password keeps unzip from asking for one.
    const extract = isZip
      ? ["unzip", "-q", "-o", "-P", "", archive]
      : [...tar, "--extract", "--no-same-owner", "--no-same-permissions", "--touch"];
    await host
      .run(extract, { env, cwd: directory, label: "unpacking the archive" })
      .catch((error: unknown) => {
        if (!(error instanceof CommandError && isOnlyWarning(error))) throw error;
      });
    await use(directory);
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}

/** The directory that lies `levels` down. Unlike tar, this refuses to drop files or to merge directories. */
export async function below(directory: string, levels: number): Promise<string> {
  if (levels === 0) return directory;
  const [first, ...others] = await readdir(directory, { withFileTypes: true });
  if (first?.isDirectory() && others.length === 0)
    return below(join(directory, first.name), levels - 1);
  const names = [first, ...others].slice(0, 3).map((entry) => entry?.name ?? "nothing");
  throw new BuildError(
    `the archive has no single top directory to drop: it holds ${names.join(", ")}`,
    {
      key: "strip-components",
    },
  );
}

/** unzip reads a zip from Windows well, but remarks on its backslashes and exits with status 1. */
function isOnlyWarning({ output }: CommandError): boolean {
  return output.length > 0 && output.every((line) => line.includes("appears to use backslashes"));
}

async function startsWith(path: string, magic: string): Promise<boolean> {
  const file = await open(path);
  const { buffer } = await file.read(Buffer.alloc(4), 0, 4, 0).finally(() => file.close());
  return buffer.toString("latin1") === magic;
}
