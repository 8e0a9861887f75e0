import { createReadStream } from "node:fs";
import { inflateSync } from "node:zlib";
import { tool } from "../../../host/machine/tools.js";
import { BuildError } from "../../../report/errors.js";
import { Content, fileSource, type Extent, type Source } from "../content.js";
import { batches } from "../tree.js";
import type { Workspace } from "../workspace.js";
import { unpackLzo } from "./lzo.js";

const METHODS = { zlib: 1, lzo: 2, zstd: 3 };
const LARGEST_EXTENT = 128 * 1024;
const ZSTD_MAGIC = 0xfd2fb528;

/** A compressed extent. The file has `length` of its unpacked bytes, from `skip` on, at `offset`. */
export interface Packed {
  readonly offset: number;
  readonly length: number;
  readonly method: number;
  readonly packed: Content;
  readonly unpackedSize: number;
  readonly skip: number;
}

/** Unpacks btrfs's compressed extents. */
export class Decompressor {
  constructor(
    private readonly space: Workspace,
    private readonly sectorSize: number,
  ) {}

  /** zstd is run now, for many extents at a time. The other methods unpack as they are read. */
  async unpack(runs: readonly Packed[]): Promise<Map<Packed, Extent>> {
    const sources = new Map<Packed, Source>();
    const framed = runs.filter(({ method }) => method === METHODS.zstd);
    if (framed.length > 0) await this.unpackZstd(framed, sources);
    return new Map(
      runs.map((run) => {
        const source = sources.get(run) ?? {
          readInto: (target: Buffer, position: number) =>
            Content.of(this.unpackHere(run), run.unpackedSize).readInto(target, position),
        };
        return [run, { offset: run.offset, length: run.length, source, position: run.skip }];
      }),
    );
  }

  private unpackHere({ method, packed }: Packed): Buffer {
    if (method === METHODS.zlib)
      return inflateSync(packed.read(), { maxOutputLength: LARGEST_EXTENT });
    if (method === METHODS.lzo) return unpackLzo(packed.read(), this.sectorSize, LARGEST_EXTENT);
    throw new BuildError(`a file has the unknown compression ${method}`);
  }

  /** A frame need not say how much it holds, so each is followed by one that holds the marker. */
  private async unpackZstd(runs: readonly Packed[], sources: Map<Packed, Source>): Promise<void> {
    const { space } = this;
    space.require(tool("zstd"));
    const [frames, unpacked] = [space.newPath(), space.newPath()];
    const file = await space.open(frames, "wx");
    const separator = plainFrame(space.marker);
    for (const batch of batches(runs, 16)) {
      await file.writeFile(
        Buffer.concat(batch.flatMap(({ packed }) => [frameIn(packed.read()), separator])),
      );
      space.signal.throwIfAborted();
    }
    await space.runner.run(["zstd", "-dq", "--rm", frames, "-o", unpacked], { label: "zstd" });
    await file.close();
    const source = fileSource((await space.open(unpacked)).fd);
    let [index, start] = [0, 0];
    for await (const end of positionsOf(space.marker, unpacked)) {
      const run = runs[index++] as Packed;
      const extent = { offset: 0, length: end - start, source, position: start };
      sources.set(run, new Content(run.unpackedSize, [extent]));
      start = end + space.marker.length;
    }
  }
}

async function* positionsOf(marker: string, path: string): AsyncGenerator<number> {
  let [tail, start] = [Buffer.alloc(0), 0];
  for await (const chunk of createReadStream(path, { highWaterMark: 256 * 1024 })) {
    const bytes = Buffer.concat([tail, chunk as Buffer]);
    for (let at = bytes.indexOf(marker); at >= 0; at = bytes.indexOf(marker, at + 1))
      yield start + at;
    tail = bytes.subarray(1 - marker.length);
    start += bytes.length - tail.length;
  }
}

/** A zstd frame with one block of short, uncompressed text. */
function plainFrame(text: string): Buffer {
  const header = Buffer.from([0, 0, 0, 0, 0x20, text.length, 0, 0, 0]);
  header.writeUInt32LE(ZSTD_MAGIC);
  header.writeUIntLE((text.length << 3) | 1, 6, 3);
  return Buffer.concat([header, Buffer.from(text)]);
}

/** Cuts off the padding after a zstd frame, which zstd would take for a damaged frame. */
function frameIn(bytes: Buffer): Buffer {
  if (bytes.readUInt32LE() !== ZSTD_MAGIC) throw new BuildError("a compressed extent is damaged");
  const flags = bytes.readUInt8(4);
  const isSingleSegment = (flags >> 5) & 1;
  const sizeBytes = flags >> 6 ? 1 << (flags >> 6) : isSingleSegment;
  let end = 5 + (1 - isSingleSegment) + ((1 << (flags & 3)) >> 1) + sizeBytes;
  for (let isLast = 0; !isLast;) {
    const block = bytes.readUIntLE(end, 3);
    const isRepeatedByte = ((block >> 1) & 3) === 1;
    end += 3 + (isRepeatedByte ? 1 : block >> 3);
    isLast = block & 1;
  }
  const checksumBytes = flags & 4;
  return bytes.subarray(0, end + checksumBytes);
}
