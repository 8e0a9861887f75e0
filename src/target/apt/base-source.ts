import { BuildError } from "../../report/errors.js";
import type { ImageFiles } from "../../files/files.js";
import { SOURCES_LIST } from "../../network/sources.js";

/** One source of packages, as a line of sources.list gives it. */
export interface AptSource {
  /** The mirror's address, without a final slash. */
  readonly uri: string;
  /** The release, such as `trixie`. */
  readonly suite: string;
  /** The archive's components, such as `main`. */
  readonly components: readonly string[];
}

/** The source that the system was installed from: the first in its sources.list. */
export async function baseSource(files: ImageFiles): Promise<AptSource> {
  const line = /^deb[ \t]+(?:\[.*?\][ \t]*)?([^#\n]+)/m.exec(
    (await files.read(SOURCES_LIST)) ?? "",
  );
  const [uri, suite, ...components] = line?.[1]?.trim().split(/\s+/) ?? [];
  if (!uri || !suite) throw new BuildError(`the image's ${SOURCES_LIST} names no mirror`);
  return { uri: uri.replace(/\/+$/, ""), suite, components };
}
