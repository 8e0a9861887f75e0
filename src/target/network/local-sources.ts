import type { Host } from "../../host/host.js";
import type { ImageFiles } from "../files/files.js";
import { hostOf } from "./logins.js";

const PARTS = "/etc/apt/sources.list.d";
const LOOPBACK = /^(localhost|.+\.localhost|127\.[\d.]+|\[::1\]|0\.0\.0\.0)$/;

/** Warns of apt sources that the finished system could not reach. */
export async function warnOfLocalSources(host: Host, files: ImageFiles): Promise<void> {
  for (const { path, url } of await localSources(files)) {
    host.warn(
      `${path} names ${url}, which only this host can reach`,
      "let a last step write the sources that the finished system is to use",
    );
  }
}

/** The addresses in the image's apt sources that work only on the host that builds it. */
async function localSources(files: ImageFiles): Promise<{ path: string; url: string }[]> {
  const parts = (await files.list(PARTS)).filter((name) => /\.(list|sources)$/.test(name));
  const found = [];
  for (const path of ["/etc/apt/sources.list", ...parts.map((name) => `${PARTS}/${name}`)]) {
    const entries = ((await files.read(path)) ?? "")
      .split(/\n\s*\n/)
      .filter((paragraph) => !/^Enabled:\s*no/im.test(paragraph))
      .flatMap((paragraph) => paragraph.match(/^\s*(deb|deb-src|URIs:)\s[^#\n]*/gim) ?? []);
    for (const url of new Set(entries.join(" ").match(/\b(https?|ftp|file|copy):\/\S+/g))) {
      const directory = /^(?:file|copy):(.*)/.exec(url)?.[1];
      const isLocal = directory ? !(await files.exists(directory)) : LOOPBACK.test(hostOf(url));
      if (isLocal) found.push({ path, url });
    }
  }
  return found;
}
