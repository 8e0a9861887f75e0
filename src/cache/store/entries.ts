import { randomUUID } from "node:crypto";
import { open, type FileHandle } from "node:fs/promises";
import { digestFile, digestOf } from "../../host/files/digest.js";
import { which } from "../../host/process/environment.js";
import type { Runner } from "../../host/process/runner.js";
import { ifPresent } from "../../report/errors.js";
import type { CacheDirectory, CachedFile } from "./directory.js";
import type { Manifest } from "./manifest.js";

const SUFFIX = ".step";
/** An entry is this line, its manifest, and its archive. The line has their digests, and a length. */
const HEADER = /^vmdb2-ts step (\d{12}) ([\da-f]{64}) ([\da-f]{64}) (zstd|none)\n$/;
const HEADER_BYTES = 162;

export interface Entry extends CachedFile {
  readonly manifest: Manifest;
  readonly archive: { readonly start: number; readonly zstd: boolean; readonly sha256: string };
}

/** The stored results of steps. One key may have several. */
export class Entries {
  constructor(private readonly directory: CacheDirectory) {}

  static newId(): string {
    return randomUUID().replaceAll("-", "");
  }

  /**
   * Lists the entries under a key, most recently used first. Those that cannot be read are handed
   * to `damaged`.
   */
  async list(
    key = "",
    damaged: (name: string) => Promise<void> | void = () => undefined,
  ): Promise<Entry[]> {
    const entries = [];
    for (const file of await this.directory.files(
      (name) => name.startsWith(key) && name.endsWith(SUFFIX),
    )) {
      const handle = await ifPresent(open(this.directory.file(file.name)));
      if (!handle) continue;
      const entry = await readEntry(handle, file).finally(() => handle.close());
      if (entry) entries.push(entry);
      else await damaged(file.name);
    }
    return entries;
  }

  /** Opens an entry at the start of its archive; or removes it, if the archive is damaged. */
  async open({ name, archive }: Entry, signal: AbortSignal): Promise<FileHandle | undefined> {
    const file = await ifPresent(open(this.directory.file(name)));
    if (file && (await digestFile(file, signal, archive.start)) === archive.sha256) {
      await this.directory.touch(name);
      await file.read(Buffer.alloc(archive.start), 0, archive.start, null);
      return file;
    }
    await file?.close();
    await this.directory.remove(name);
    return undefined;
  }

  /** Stores a manifest, with the plain tar file at `tar` if there is one. */
  async add(runner: Runner, key: string, manifest: Manifest, tar?: string): Promise<void> {
    const text = JSON.stringify(manifest);
    const length = Buffer.byteLength(text);
    const zstd = which("zstd") !== undefined;
    await this.directory.write(`${key}-${manifest.id}${SUFFIX}`, async (path) => {
      await using file = await open(path, "wx+", 0o600);
      await file.writeFile(" ".repeat(HEADER_BYTES) + text);
      const copy = zstd ? ["zstd", "-cq", "-1", "-T0", "--no-check"] : ["cat"];
      if (tar)
        await runner.run(["sh", "-c", 'exec "$@" >&3', "sh", ...copy, tar], {
          files: [file.fd],
          label: `writing in ${this.directory.path}`,
        });
      const digests = [
        digestOf(text),
        await digestFile(file, runner.signal, HEADER_BYTES + length),
      ];
      await file.write(
        `vmdb2-ts step ${String(length).padStart(12, "0")} ${digests.join(" ")} ${zstd ? "zstd" : "none"}\n`,
        0,
      );
    });
  }
}

async function readEntry(handle: FileHandle, file: CachedFile): Promise<Entry | undefined> {
  const read = async (start: number, length: number): Promise<string> =>
    (await handle.read(Buffer.alloc(length), 0, length, start)).buffer.toString();
  const [, length, digest, sha256 = "", compression] =
    HEADER.exec(await read(0, HEADER_BYTES)) ?? [];
  const start = HEADER_BYTES + Number(length);
  if (!length || start > file.bytes) return undefined;
  const text = await read(HEADER_BYTES, Number(length));
  if (digestOf(text) !== digest) return undefined;
  return {
    ...file,
    manifest: JSON.parse(text) as Manifest,
    archive: { start, sha256, zstd: compression === "zstd" },
  };
}
