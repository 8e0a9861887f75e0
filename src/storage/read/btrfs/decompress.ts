import { inflateSync } from "node:zlib";
import { BuildError } from "../../../report/errors.js";
import { Content, type Extent, type Source } from "../content.js";
import { unpackLzo } from "../lzo.js";
import { unpackBlocks } from "../unpack.js";
import type { Workspace } from "../workspace.js";

const LENGTH_BYTES = 4;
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
    if (method === METHODS.lzo)
      return unpackSectors(packed.read(), this.sectorSize, LARGEST_EXTENT);
    throw new BuildError(`a file has the unknown compression ${method}`);
  }

  private async unpackZstd(runs: readonly Packed[], sources: Map<Packed, Source>): Promise<void> {
    function* frames(): Generator<Buffer> {
      for (const { packed } of runs) yield frameIn(packed.read());
    }
    for (const [index, source] of (await unpackBlocks(this.space, "zstd", frames())).entries()) {
      const run = runs[index] as Packed;
      const extent = { offset: 0, length: source.size, source, position: 0 };
      sources.set(run, new Content(run.unpackedSize, [extent]));
    }
  }
}

/** Unpacks an extent: its length, and then an LZO1X stream for each sector, each with its length. */
function unpackSectors(packed: Buffer, sectorSize: number, limit: number): Buffer {
  const output = Buffer.alloc(limit);
  let written = 0;
  for (let at = LENGTH_BYTES; at < packed.readUInt32LE();) {
    const end = at + LENGTH_BYTES + packed.readUInt32LE(at);
    written += unpackLzo(packed.subarray(at + LENGTH_BYTES, end), output.subarray(written));
    // A length is never split between two sectors.
    const left = sectorSize - (end % sectorSize);
    at = left < LENGTH_BYTES ? end + left : end;
  }
  return output.subarray(0, written);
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
