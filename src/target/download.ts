import { copyFile, rm } from "node:fs/promises";
import { keepDownload, lendDownload } from "../cache/store/downloads.js";
import { digestFile } from "../host/files/digest.js";
import { BuildError } from "../report/errors.js";
import { withoutLogin } from "../lock/contents.js";
import { HttpError } from "../network/network.js";
import { retrying } from "../network/retry.js";
import type { SystemParts } from "./parts.js";

/** A file that `Root.download` is to fetch. */
export interface Download {
  /** Its HTTP or HTTPS address, which may hold a password. */
  readonly url: string;
  /** The SHA-256 that it must have, in lower-case hexadecimal. */
  readonly sha256: string;
  /** `false` never uses the cache. `true` uses it even if the system has an encrypted volume. */
  readonly cache?: boolean;
}

/** How long a server may be silent. */
const TIMEOUT_SECONDS = 60;
const HINTS: Readonly<Partial<Record<number, string>>> = {
  401: "put the server's password in /etc/apt/auth.conf.d or ~/.netrc, where the builder can read it",
  404: "check the address",
  407: "put the proxy's password in its address",
};

/** Gives `use` a checked copy of the file, from the cache or its server, and then removes the copy. */
export async function withDownload<T>(
  parts: SystemParts,
  download: Download,
  use: (file: string) => Promise<T>,
): Promise<T> {
  const { host, tree } = parts;
  const isWanted = download.cache ?? !tree.mountedVolumes().some(({ encrypted }) => encrypted);
  const cache = isWanted ? await parts.cache() : undefined;
  const file = host.scratchPath("download");
  const lock = parts.lock?.build;
  // A query may hold a token.
  const name = withoutLogin(download.url).replace(/[?#].*/, "");
  lock?.mode.admit("downloads", { name, sha256: download.sha256 });
  const kept = lock?.store.pathOf(download.sha256);
  try {
    if (kept) await copyFile(kept, file);
    else if (cache && (await lendDownload(cache, download, file, host.signal)))
      host.info("download: from the cache");
    else {
      await fetchChecked(parts, download, file);
      if (cache) await keepDownload(cache, download, file);
    }
    await lock?.store.keep(download.sha256, file);
    return await use(file);
  } finally {
    await rm(file, { force: true });
  }
}

async function fetchChecked(
  { host, network }: SystemParts,
  { url, sha256 }: Download,
  file: string,
): Promise<void> {
  if (network.offline)
    throw new BuildError(`neither the vendor directory nor the cache has ${url}`, {
      key: "url",
      hint: "build once with --vendor and without --offline",
    });
  host.progress({ label: "downloading", done: 0, total: 0 });
  await retrying(host, () => network.fetchFile(url, file, TIMEOUT_SECONDS)).catch(
    (error: unknown) => {
      host.signal.throwIfAborted();
      if (!(error instanceof BuildError)) throw error;
      const hint = error instanceof HttpError ? HINTS[error.status] : undefined;
      throw new BuildError(`cannot download ${url}: ${error.message}`, {
        key: "url",
        hint: hint ?? "check the address, the network and the proxy",
      });
    },
  );
  const actual = await digestFile(file, host.signal);
  if (actual !== sha256)
    throw new BuildError(`the SHA-256 of ${url} is ${actual}, not ${sha256}`, {
      key: "sha256",
      hint: "compare it with the checksum that the publisher gives, before you change the spec",
    });
}
