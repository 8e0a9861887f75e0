import { copyFile, readdir } from "node:fs/promises";
import { join } from "node:path";
import { digestFile } from "../host/digest.js";
import { ifPresent } from "../report/errors.js";
import type { Cache } from "./cache.js";

/** With these, apt-get install lists the files that it would fetch, as `LEND_PACKAGES` reads them. */
export const LIST_DOWNLOADS = ["-qq", "--print-uris", "-o", "Acquire::ForceHash=SHA256"];

/**
 * Copies the listed packages from the cache, $1, into apt's archive, $2. They go by their
 * checksums, since apt takes any file of the right name and size for the right one. It is shell so
 * that it can run as a hook of mmdebstrap.
 */
export const LEND_PACKAGES = `while read -r _ name _ sum; do
  sum=\${sum#SHA256:}; file=$1/$sum.deb
  case $sum$name in */*) continue ;; esac
  [ -f "$file" ] || continue
  if [ "$(sha256sum <"$file")" = "$sum  -" ]; then
    touch -c "$file"; install -m 644 -T "$file" "$2/$name" || true
  else rm -f "$file"; fi
done`;

export async function hasPackages({ directory }: Cache): Promise<boolean> {
  return (await directory.names()).some((name) => name.endsWith(".deb"));
}

/** Keeps the packages in `archive`, a directory on the host, that the cache lacks. */
export async function keepPackages(cache: Cache, archive: string): Promise<void> {
  await cache.tolerate(async () => {
    const known = new Set(await cache.directory.names());
    for (const entry of (await ifPresent(readdir(archive, { withFileTypes: true }))) ?? []) {
      if (!entry.isFile() || !entry.name.endsWith(".deb")) continue;
      const source = join(archive, entry.name);
      const name = `${await digestFile(source)}.deb`;
      if (!known.has(name)) await cache.directory.write(name, (path) => copyFile(source, path));
    }
    await cache.directory.prune();
  });
}
