/// <reference lib="es2024.arraybuffer" />
import { listData } from "../../host/files/list-data.js";
import type { Runner } from "../../host/process/runner.js";
import type { RawDisk } from "../../storage/raw-disk.js";
import type { Range } from "../../host/devices/gpt.js";

const SECTOR = 512;
const CHUNK = 1024 * 1024;
/** Copying all of a large image before each script would slow every build. */
const MOST_CHUNKS = 32;
const ZEROS = Buffer.alloc(CHUNK);

/**
 * What a disk held at one moment: all of its holes, its first 32 MiB of data, and the edges of
 * its partitions. Boot loaders go near the start.
 */
export class Snapshot {
  private constructor(
    private readonly runner: Runner,
    /** The chunks that held data, by number, with the contents of those that were copied. */
    private readonly chunks: ReadonlyMap<number, Buffer | undefined>,
    private readonly changeTime: bigint | undefined,
  ) {}

  static async take(
    runner: Runner,
    disk: RawDisk,
    partitions: readonly Range[],
  ): Promise<Snapshot> {
    const changeTime = await exactChangeTime(disk);
    const edges = partitions.flatMap(({ start }) =>
      chunksOf({ start: Math.max(start - SECTOR, 0), end: start + CHUNK }),
    );
    const chunks = new Map<number, Buffer | undefined>();
    for (const chunk of await dataChunks(runner, disk)) {
      const isCopied = chunks.size < MOST_CHUNKS || edges.includes(chunk);
      chunks.set(chunk, isCopied ? await copyChunk(disk, chunk) : undefined);
    }
    return new Snapshot(runner, chunks, changeTime);
  }

  /** The sectors that are known to differ now, in order, with neighbours joined. */
  async changes(disk: RawDisk): Promise<Range[]> {
    if (this.changeTime && this.changeTime === (await exactChangeTime(disk))) return [];
    const now = Buffer.alloc(CHUNK);
    const candidates = new Set([...this.chunks.keys(), ...(await dataChunks(this.runner, disk))]);
    const changes: { start: number; end: number }[] = [];
    for (const chunk of [...candidates].sort((a, b) => a - b)) {
      const before = this.chunks.has(chunk) ? this.chunks.get(chunk) : ZEROS;
      if (!before) continue;
      const { bytesRead } = await disk.file.read(now, 0, CHUNK, chunk * CHUNK);
      now.fill(0, bytesRead);
      if (now.equals(before)) continue;
      for (let at = 0; at < CHUNK; at += SECTOR) {
        if (now.compare(before, at, at + SECTOR, at, at + SECTOR) === 0) continue;
        const start = chunk * CHUNK + at;
        const last = changes.at(-1);
        if (last?.end === start) last.end += SECTOR;
        else changes.push({ start, end: start + SECTOR });
      }
    }
    return changes;
  }
}

/**
 * V8 keeps a resizable buffer in pages that a fork leaves out. Ordinary buffers of this size would
 * make every later command slower to start.
 */
async function copyChunk({ file }: RawDisk, chunk: number): Promise<Buffer> {
  const copy = Buffer.from(new ArrayBuffer(CHUNK, { maxByteLength: CHUNK }), 0, CHUNK);
  await file.read(copy, 0, CHUNK, chunk * CHUNK);
  return copy;
}

/**
 * The image file's change time. Undefined for a device, or if times are in whole seconds, which may
 * hide a write.
 */
async function exactChangeTime({ file }: RawDisk): Promise<bigint | undefined> {
  const stats = await file.stat({ bigint: true });
  return stats.isFile() && stats.ctimeNs % 1_000_000_000n !== 0n ? stats.ctimeNs : undefined;
}

/** The numbers of the chunks that are not holes, in order; or of all, if that cannot be told. */
async function dataChunks(runner: Runner, { file, size }: RawDisk): Promise<number[]> {
  const runs = await listData(runner, file, size);
  const chunks = runs.flatMap(([start, end]) => chunksOf({ start, end }));
  return [...new Set(chunks)];
}

function chunksOf({ start, end }: Range): number[] {
  const first = Math.floor(start / CHUNK);
  return Array.from({ length: Math.ceil(end / CHUNK) - first }, (_, index) => first + index);
}
