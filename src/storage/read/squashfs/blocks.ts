import { inflateSync } from "node:zlib";
import { BuildError } from "../../../report/errors.js";
import type { Content } from "../content.js";
import { unpackLz4 } from "../lz4.js";
import { unpackLzo } from "../lzo.js";
import { Unreadable } from "../tree.js";
import { unpackBlocks, type Method } from "../unpack.js";
import type { RawVolume } from "../volume.js";

const LARGEST_BLOCK = 1024 * 1024;
const STORED_METADATA = 0x8000;

const into =
  (unpack: (input: Buffer, output: Buffer) => number): Method =>
  (block) => {
    const output = Buffer.allocUnsafe(LARGEST_BLOCK);
    return output.subarray(0, unpack(block, output));
  };

/** By their numbers in the superblock. */
const METHODS: Readonly<Partial<Record<number, readonly [name: string, Method]>>> = {
  1: ["gzip", (block) => inflateSync(block, { maxOutputLength: LARGEST_BLOCK })],
  3: ["lzo", into(unpackLzo)],
  4: ["xz", "xz"],
  5: ["lz4", into(unpackLz4)],
  6: ["zstd", "zstd"],
};

export interface Block {
  readonly position: number;
  readonly length: number;
  /** Whether it is kept without compression. */
  readonly isStored: boolean;
}

/** A table of metadata, unpacked. */
export interface Table {
  readonly bytes: Buffer;
  /** The bytes from a place on. `block` is where a packed block starts, within the packed table. */
  at(block: number, offset: number): Buffer;
}

/** Unpacks the blocks of a squashfs. */
export class Blocks {
  readonly compression: string;
  private readonly method: Method;
  /** By position. Many files share a block that holds their ends. */
  private readonly unpacked = new Map<number, Content>();

  constructor(
    private readonly volume: RawVolume,
    compressor: number,
  ) {
    const known = METHODS[compressor];
    if (!known) throw new Unreadable("its compression has no reader here");
    [this.compression, this.method] = known;
  }

  /** Returns a function that gives the contents of each of these blocks. */
  async open(blocks: readonly Block[]): Promise<(block: Block) => Content> {
    const { space, content } = this.volume;
    const isNew = ({ isStored, position }: Block): boolean =>
      !isStored && !this.unpacked.has(position);
    const wanted = new Map(blocks.filter(isNew).map(({ position, length }) => [position, length]));
    function* read(): Generator<Buffer> {
      for (const [position, length] of wanted) yield content.read(position, length);
    }
    const results = wanted.size > 0 ? await unpackBlocks(space, this.method, read()) : [];
    [...wanted.keys()].forEach((at, index) => this.unpacked.set(at, results[index] as Content));
    return ({ position, length, isStored }) =>
      isStored ? content.slice(position, length) : (this.unpacked.get(position) as Content);
  }

  async table(start: number, end: number): Promise<Table> {
    const blocks: Block[] = [];
    for (let at = start; at < end;) {
      const header = this.volume.content.read(at, 2).readUInt16LE();
      const length = header % STORED_METADATA;
      if (length === 0) throw new BuildError("a table has an empty block");
      blocks.push({ position: at + 2, length, isStored: header >= STORED_METADATA });
      at += 2 + length;
    }
    const contentOf = await this.open(blocks);
    const starts = new Map<number, number>();
    let size = 0;
    const parts = blocks.map((block) => {
      starts.set(block.position - 2 - start, size);
      size += contentOf(block).size;
      return contentOf(block).read();
    });
    const bytes = Buffer.concat(parts);
    return {
      bytes,
      at(block, offset) {
        const found = starts.get(block);
        if (found === undefined) throw new BuildError("a table lacks a block that is named");
        return bytes.subarray(found + offset);
      },
    };
  }
}
