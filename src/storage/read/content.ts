import { createHash } from "node:crypto";
import { readSync } from "node:fs";
import { open } from "node:fs/promises";
import { setImmediate as breathe } from "node:timers/promises";
import { BuildError } from "../../report/errors.js";

const CHUNK = 1024 * 1024;
const LARGEST_TEXT = 64 * CHUNK;
const ZEROS = Buffer.alloc(CHUNK);
/** These are shared, so nothing may be kept in them across an `await`. */
const SCRATCH = [Buffer.alloc(CHUNK), Buffer.alloc(CHUNK)] as const;

/** Something that bytes can be read from. It fills all of `target`, or throws. */
export interface Source {
  readInto(target: Buffer, position: number): void;
}

/** A run of a file's bytes: `length` of them at `offset`, which `source` has at `position`. */
export interface Extent {
  readonly offset: number;
  readonly length: number;
  readonly source: Source;
  readonly position: number;
}

/** Reads are synchronous, since a round trip to a thread costs more than reading a small file. */
export function fileSource(descriptor: number): Source {
  return {
    readInto(target, position) {
      for (let done = 0; done < target.length;) {
        const count = readSync(descriptor, target, done, target.length - done, position + done);
        if (count === 0) throw new BuildError("its data ends too soon");
        done += count;
      }
    },
  };
}

/** The bytes of a disk, a volume or a file. What no extent covers is zeros, and is never read. */
export class Content implements Source {
  private readonly extents: readonly Extent[];

  constructor(
    readonly size: number,
    extents: readonly Extent[],
  ) {
    this.extents = extents.toSorted((a, b) => a.offset - b.offset);
  }

  static of(bytes: Buffer, size = bytes.length): Content {
    const source = { readInto: (target: Buffer, at: number) => bytes.copy(target, 0, at) };
    return new Content(size, [{ offset: 0, length: bytes.length, source, position: 0 }]);
  }

  readInto(target: Buffer, position: number): void {
    const end = position + target.length;
    if (position < 0 || end > this.size) throw new BuildError("it points to data beyond its end");
    let done = 0;
    for (let index = this.firstAfter(position); ; index++) {
      const extent = this.extents[index];
      if (!extent || extent.offset >= end) break;
      const from = Math.max(position, extent.offset);
      const to = Math.min(end, extent.offset + extent.length);
      if (from - position > done) target.fill(0, done, from - position);
      done = to - position;
      extent.source.readInto(
        target.subarray(from - position, done),
        extent.position + from - extent.offset,
      );
    }
    if (done < target.length) target.fill(0, done);
  }

  read(position = 0, length = this.size - position): Buffer {
    if (length > LARGEST_TEXT) throw new BuildError(`${length} bytes are too many to read at once`);
    const bytes = Buffer.allocUnsafe(length);
    this.readInto(bytes, position);
    return bytes;
  }

  slice(start: number, size: number): Content {
    const extents = this.extents.flatMap(({ offset, length, source, position }) => {
      const [from, to] = [Math.max(offset, start), Math.min(offset + length, start + size)];
      const moved = { offset: from - start, position: position + from - offset };
      return from < to ? [{ ...moved, length: to - from, source }] : [];
    });
    return new Content(size, extents);
  }

  /** `signal` is checked between the chunks of large contents, here and below. */
  async equals(other: Content, signal: AbortSignal): Promise<boolean> {
    if (this.size !== other.size) return false;
    const next = (at: number): number => Math.min(this.nextData(at), other.nextData(at));
    const [mine, theirs] = SCRATCH;
    for (let at = next(0); at < this.size; at = next(at + CHUNK)) {
      if (at > 0) await pause(signal);
      const [a, b] = [mine.subarray(0, this.size - at), theirs.subarray(0, this.size - at)];
      this.readInto(a, at);
      other.readInto(b, at);
      if (!a.equals(b)) return false;
    }
    return true;
  }

  async md5(signal: AbortSignal): Promise<string> {
    const hash = createHash("md5");
    const [buffer] = SCRATCH;
    for (let at = 0; at < this.size; at += CHUNK) {
      if (at > 0) await pause(signal);
      const part = buffer.subarray(0, this.size - at);
      this.readInto(part, at);
      hash.update(part);
    }
    return hash.digest("hex");
  }

  /** Writes a sparse copy. */
  async saveAs(path: string, signal: AbortSignal): Promise<void> {
    await using file = await open(path, "wx");
    await file.truncate(this.size);
    const buffer = Buffer.allocUnsafe(CHUNK);
    for (let at = this.nextData(0); at < this.size; at = this.nextData(at + CHUNK)) {
      await pause(signal);
      const part = buffer.subarray(0, this.size - at);
      this.readInto(part, at);
      if (part.equals(ZEROS.subarray(0, part.length))) continue;
      for (let done = 0; done < part.length;)
        done += (await file.write(part, done, undefined, at + done)).bytesWritten;
    }
  }

  private nextData(position: number): number {
    return Math.max(position, this.extents[this.firstAfter(position)]?.offset ?? Infinity);
  }

  /** The index of the first extent that ends after `position`. */
  private firstAfter(position: number): number {
    let [low, high] = [0, this.extents.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      const { offset, length } = this.extents[middle] as Extent;
      if (offset + length > position) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}

/** Lets a signal's handler run in the middle of synchronous work. */
export async function pause(signal: AbortSignal): Promise<void> {
  await breathe();
  signal.throwIfAborted();
}
