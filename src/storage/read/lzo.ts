import { BuildError } from "../../report/errors.js";

/** A match at exactly this distance, in the form for far ones, ends a stream. */
const FAR = 16384;

/** Unpacks one stream of LZO1X, and returns how many bytes it wrote. */
export function unpackLzo(input: Buffer, output: Buffer): number {
  let [read, written] = [0, 0];
  const byte = (): number => input.readUInt8(read++);
  const lengthOf = (code: number, mask: number): number => {
    if (code & mask) return code & mask;
    let length = mask;
    for (; input[read] === 0; read++) length += 255;
    return length + byte();
  };
  /** What a code below 16 means depends on how many literals came just before it. */
  const copyLiterals = (count: number): number => {
    written += input.copy(output, written, read, read + count);
    read += count;
    return count;
  };

  let literals = input.readUInt8() > 17 ? copyLiterals(byte() - 17) : 0;
  for (;;) {
    const code = byte();
    if (code < 16 && literals === 0) {
      literals = copyLiterals(lengthOf(code, 15) + 3);
      continue;
    }
    let [length, distance, following] = [0, 0, code & 3];
    if (code >= 64) {
      length = (code >> 5) + 1;
      distance = (byte() << 3) + ((code >> 2) & 7) + 1;
    } else if (code >= 16) {
      length = lengthOf(code, code >= 32 ? 31 : 7) + 2;
      const word = byte() | (byte() << 8);
      distance = (word >> 2) + (code >= 32 ? 1 : FAR + ((code & 8) << 11));
      following = word & 3;
      if (code < 32 && distance === FAR) return written;
    } else {
      length = literals < 4 ? 2 : 3;
      distance = (byte() << 2) + (code >> 2) + (literals < 4 ? 1 : 2049);
    }
    if (distance > written || written + length > output.length)
      throw new BuildError("a compressed block is damaged");
    for (; length > 0; length--, written++) output[written] = output[written - distance] ?? 0;
    literals = copyLiterals(following);
  }
}
