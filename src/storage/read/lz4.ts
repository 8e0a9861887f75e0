import { BuildError } from "../../report/errors.js";

const SHORTEST_MATCH = 4;

/** Unpacks one block of LZ4, and returns how many bytes it wrote. */
export function unpackLz4(input: Buffer, output: Buffer): number {
  let [read, written] = [0, 0];
  const lengthOf = (code: number): number => {
    let length = code;
    for (let more = code === 15 ? 255 : 0; more === 255; length += more)
      more = input.readUInt8(read++);
    return length;
  };
  for (;;) {
    const token = input.readUInt8(read++);
    const literals = lengthOf(token >> 4);
    written += input.copy(output, written, read, (read += literals));
    if (read >= input.length) return written;
    const distance = input.readUInt16LE(read);
    read += 2;
    let length = lengthOf(token & 15) + SHORTEST_MATCH;
    if (distance === 0 || distance > written || written + length > output.length)
      throw new BuildError("a compressed block is damaged");
    for (; length > 0; length--, written++) output[written] = output[written - distance] ?? 0;
  }
}
