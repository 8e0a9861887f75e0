import { readFileSync } from "node:fs";
import { open, type FileHandle } from "node:fs/promises";
import { compressionByContent } from "../../host/files/compression.js";
import type { Host } from "../../host/host.js";
import { CommandError } from "../../host/process/runner.js";
import { tarExtract } from "../../host/files/tar.js";
import { BuildError } from "../../report/errors.js";
import { withoutOutwardLinks } from "../../files/outward-links.js";
import { FLAGS_WITHIN_BYTES, restoreFlags } from "./tarball-flags.js";
import type { SystemParts } from "../parts.js";

/** The version of the tarball's format. It is stored in a pax comment, which other readers ignore. */
export const FORMAT_VERSION = 1;
const LABEL = /comment=vmdb2-ts rootfs (\d+) (\w*)\n/;

const DAMAGE =
  /unexpected (end|EOF)|premature end|corrupt|crc|checksum|invalid compressed|not look like a tar|Skipping to next header|Child returned|decoding error|ends unexpectedly|unsupported format|integrity|not in gzip/i;

/** The fingerprint that `packTarball` stored; undefined if another program made the tarball. */
export async function tarballFingerprint(host: Host, path: string): Promise<string | undefined> {
  const [, version, fingerprint] = LABEL.exec(await readStart(host, path, 1024)) ?? [];
  if (Number(version) > FORMAT_VERSION) {
    throw new BuildError(`${path} was made by a newer vmdb2-ts`, {
      hint: "upgrade, or delete the tarball",
    });
  }
  return fingerprint;
}

/** The first bytes of the uncompressed tarball. */
function readStart(host: Host, path: string, bytes: number): Promise<string> {
  return withTarball(path, (file, decompress) => {
    const reader = decompress ? [...decompress, "-d"] : ["cat"];
    const command = ["sh", "-c", '"$@" 2>/dev/null | head -c "$0"', String(bytes), ...reader];
    return host.read(command, { input: file.fd });
  });
}

export async function unpackTarball(parts: SystemParts, path: string): Promise<void> {
  const { host, tree, resolver, stepCache } = parts;
  const cache = await parts.cache();
  const history = await stepCache.history();
  await withTarball(path, async (file, decompress) => {
    // tar accepts a plain archive that was cut off between two members.
    if (!decompress && !(await endsProperly(file))) throw damaged(path);
    const unpack = async (from: FileHandle, compressor?: readonly string[]): Promise<boolean> => {
      const start = readStart(host, path, FLAGS_WITHIN_BYTES);
      const [, header] = await Promise.all([extract(parts, path, from, compressor), start]);
      return restoreFlags(tree, header);
    };
    if (!cache || !history) {
      await unpack(file, decompress);
      return;
    }

    const { key, lineage, fastCopy } = await parts.tarballs.find(cache, file);
    await history
      .absorb(key, lineage, () =>
        fastCopy ? unpack(fastCopy, ["zstd"]) : unpack(file, decompress),
      )
      .finally(() => fastCopy?.close());
  });
  await resolver.lendFromNowOn();
}

async function extract(
  { host, tree, resolver }: SystemParts,
  path: string,
  file: FileHandle,
  decompress?: readonly string[],
): Promise<void> {
  const { size } = await file.stat();
  const command = tarExtract(decompress);
  const timer = setInterval(() => {
    const done = Number(
      /^pos:\s*(\d+)/.exec(readFileSync(`/proc/self/fdinfo/${file.fd}`, "utf8"))?.[1],
    );
    host.progress({ label: "unpacking", done, total: size });
  }, 200);
  try {
    await withoutOutwardLinks(host, tree.directory, async () => {
      await tree.run(command, { input: file.fd, label: `unpacking ${path}` });
    });
  } catch (error) {
    if (!(error instanceof CommandError) || /No space left/.test(error.output.join())) throw error;
    throw DAMAGE.test(error.output.join()) ? damaged(path, error.output) : error;
  } finally {
    clearInterval(timer);
  }
  await resolver.dropCopy();
}

function damaged(path: string, output?: readonly string[]): BuildError {
  return new BuildError(`the tarball ${path} is damaged`, {
    output,
    hint: "delete it, and the next build makes it again",
  });
}

/** Opens a tarball, and finds its compression from its first bytes, since tarballs get renamed. */
async function withTarball<T>(
  path: string,
  use: (file: FileHandle, decompress?: string[]) => Promise<T>,
): Promise<T> {
  await using file = await open(path);
  const { buffer } = await file.read(Buffer.alloc(8), 0, 8, 0);
  return await use(file, compressionByContent(buffer)?.command());
}

async function endsProperly(file: FileHandle): Promise<boolean> {
  const { size } = await file.stat();
  if (size < 1024 || size % 512 !== 0) return false;
  const { buffer } = await file.read(Buffer.alloc(1024), 0, 1024, size - 1024);
  return buffer.every((byte) => byte === 0);
}
