import type { Host } from "../host/host.js";
import type { ImageFiles } from "../files/files.js";
import { hostOf } from "./logins.js";
import { readSources } from "./sources.js";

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
  const found = new Map<string, { path: string; url: string }>();
  for (const { path, urls } of await readSources(files)) {
    for (const url of urls.flatMap((text) => /\b(?:https?|ftp|file|copy):\/.*/.exec(text) ?? [])) {
      const directory = /^(?:file|copy):(.*)/.exec(url)?.[1];
      const isLocal = directory ? !(await files.exists(directory)) : LOOPBACK.test(hostOf(url));
      if (isLocal) found.set(`${path} ${url}`, { path, url });
    }
  }
  return [...found.values()];
}
