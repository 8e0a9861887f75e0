import { readFileSync } from "node:fs";
import { open, type FileHandle } from "node:fs/promises";
import { compressionByContent } from "../host/compression.js";
import { digestFile, digestOf } from "../host/digest.js";
import { which } from "../host/environment.js";
import type { Host } from "../host/host.js";
import { CommandError } from "../host/runner.js";
import { tarExtract } from "../host/tar.js";
import { BuildError } from "../report/errors.js";
import { withoutOutwardLinks } from "./outward-links.js";
import type { Root } from "./root.js";

/** Stored in a pax comment, which other readers of the tarball pass over. */
export const FORMAT_VERSION = 1;
const LABEL = /comment=vmdb2-ts rootfs (\d+) (\w*)\n/;

const DAMAGE =
  /unexpected (end|EOF)|premature end|corrupt|crc|checksum|invalid compressed|not look like a tar|Skipping to next header|Child returned|decoding error|ends unexpectedly|unsupported format|integrity|not in gzip/i;

/** The fingerprint that `packTarball` stored; undefined if another program made the tarball. */
export async function tarballFingerprint(host: Host, path: string): Promise<string | undefined> {
  return withTarball(path, async (file, decompress) => {
    const command = [
      "sh",
      "-c",
      '"$@" 2>/dev/null | head -c 1024',
      "sh",
      ...(decompress ? [...decompress, "-d"] : ["cat"]),
    ];
    const [, version, fingerprint] = LABEL.exec(await host.read(command, { input: file.fd })) ?? [];
    if (Number(version) > FORMAT_VERSION) {
      throw new BuildError(`${path} was made by a newer vmdb2-ts`, {
        hint: "upgrade, or delete the tarball",
      });
    }
    return fingerprint;
  });
}

/** The key of what the cache knows about the tarball with this SHA-256. */
export function tarballKey(sha256: string): string {
  return digestOf(["tarball", sha256]);
}

export async function unpackTarball(root: Root, path: string): Promise<void> {
  const { host } = root.workshop;
  const [cache, history] = [await root.workshop.cache(), await root.history()];
  await withTarball(path, async (file, decompress) => {
    // tar accepts a plain archive that was cut off between two members.
    if (!decompress && !(await endsProperly(file))) throw damaged(path);
    if (!cache || !history) return extract(root, path, file, decompress);

    const key = tarballKey(await digestFile(file, host.signal));
    const [entry] = await cache.entries.list(key);
    const hasTwin =
      entry && entry.bytes > entry.archive.start && entry.archive.zstd && which("zstd");
    const twin = hasTwin ? await cache.entries.open(entry, host.signal) : undefined;
    if (entry) await cache.directory.touch(entry.name);
    await history
      .absorb(key, entry?.manifest.lineage, () =>
        extract(root, path, twin ?? file, twin ? ["zstd"] : decompress),
      )
      .finally(() => twin?.close());
  });
  await root.resolver.lendFromNowOn();
}

async function extract(
  root: Root,
  path: string,
  file: FileHandle,
  decompress?: readonly string[],
): Promise<void> {
  const { host } = root.workshop;
  const { size } = await file.stat();
  const command = tarExtract(decompress);
  const timer = setInterval(() => {
    const done = Number(
      /^pos:\s*(\d+)/.exec(readFileSync(`/proc/self/fdinfo/${file.fd}`, "utf8"))?.[1],
    );
    host.progress({ label: "unpacking", done, total: size });
  }, 200);
  try {
    await withoutOutwardLinks(host, root.directory, async () => {
      await root.tree.run(command, { input: file.fd, label: `unpacking ${path}` });
    });
  } catch (error) {
    if (!(error instanceof CommandError) || /No space left/.test(error.output.join())) throw error;
    throw DAMAGE.test(error.output.join()) ? damaged(path, error.output) : error;
  } finally {
    clearInterval(timer);
  }
  await root.resolver.dropCopy();
}

function damaged(path: string, output?: readonly string[]): BuildError {
  return new BuildError(`the tarball ${path} is damaged`, {
    output,
    hint: "delete it, and the next build makes it again",
  });
}

/** The contents decide the compression, since tarballs get renamed. */
async function withTarball<T>(
  path: string,
  use: (file: FileHandle, decompress?: string[]) => Promise<T>,
): Promise<T> {
  const file = await open(path);
  try {
    const { buffer } = await file.read(Buffer.alloc(8), 0, 8, 0);
    return await use(file, compressionByContent(buffer)?.command());
  } finally {
    await file.close();
  }
}

async function endsProperly(file: FileHandle): Promise<boolean> {
  const { size } = await file.stat();
  if (size < 1024 || size % 512 !== 0) return false;
  const { buffer } = await file.read(Buffer.alloc(1024), 0, 1024, size - 1024);
  return buffer.every((byte) => byte === 0);
}
