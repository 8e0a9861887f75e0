import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import type { Tree } from "../../cache/tree/tree.js";
import type { ImageFiles } from "../../files/files.js";

const INFO = "/var/lib/dpkg/info";

/** Returns those of `paths` whose contents are not those of any file that a package ships. */
export async function notShipped(
  tree: Tree,
  files: ImageFiles,
  paths: readonly string[],
): Promise<string[]> {
  if (paths.length === 0) return [];
  const shipped = await shippedSums(files);
  const others = [];
  for (const path of paths) {
    const hash = createHash("md5");
    await pipeline(createReadStream(tree.onHost(path)), hash);
    if (!shipped.has(hash.digest("hex"))) others.push(path);
  }
  return others;
}

/** dpkg has the MD5 sums of configuration files in its status file, and of others in its lists. */
async function shippedSums(files: ImageFiles): Promise<Set<string>> {
  const status = (await files.read("/var/lib/dpkg/status")) ?? "";
  const sums = new Set(status.match(/(?<=^ \/.* )[\da-f]{32}\b/gm));
  for (const name of (await files.list(INFO)).filter((entry) => entry.endsWith(".md5sums")))
    for (const sum of (await files.read(`${INFO}/${name}`))?.match(/^[\da-f]{32}/gm) ?? [])
      sums.add(sum);
  return sums;
}
