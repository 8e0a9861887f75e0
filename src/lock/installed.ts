import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { digestFile } from "../host/files/digest.js";
import type { Host } from "../host/host.js";
import type { ImageFiles } from "../files/files.js";
import { idOf, type PackageId } from "./contents.js";
import { installedIn } from "../host/files/dpkg-status.js";

/** A package file on the host. */
export interface PackageFile {
  readonly path: string;
  readonly sha256: string;
  readonly size: number;
}

/** The packages whose files a system holds. */
export async function installedPackages(files: ImageFiles): Promise<PackageId[]> {
  return (await installedIn(files)).map(({ stanza }) => idOf(stanza));
}

export async function measure(host: Host, path: string): Promise<PackageFile> {
  return { path, sha256: await digestFile(path, host.signal), size: (await stat(path)).size };
}

export async function sha512Of({ path }: PackageFile): Promise<string> {
  const hash = createHash("sha512");
  for await (const chunk of createReadStream(path)) hash.update(chunk as Buffer);
  return hash.digest("hex");
}

/** Asks a package file what it is. */
export async function identify(host: Host, { path }: PackageFile): Promise<PackageId> {
  return idOf(await host.read(["dpkg-deb", "--field", path, "Package", "Version", "Architecture"]));
}
