// Usage: node gzip.js MARK <FILE >COMPRESSED
//
// Compresses FILE on every core while another program is still writing it. The file MARK is
// removed when FILE is complete. The output is a series of gzip members, which gzip reads as one
// stream. This is JavaScript, so that it runs uncompiled.
import { existsSync, readSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { gzip } from "node:zlib";

const MEMBER_BYTES = 1024 * 1024;
const POLL_MS = 10;
/** A prime, so that the sample does not keep meeting the same place in tar's blocks. */
const SAMPLE_STEP = 61;
/** Data with more bits of entropy in a byte than this is compressed already. */
const RANDOM_BITS = 7;

const mark = process.argv[2] ?? "";
const parent = process.ppid;

async function* pieces() {
  for (let isLast = false; !isLast;) {
    const piece = Buffer.allocUnsafe(MEMBER_BYTES);
    let filled = 0;
    while (filled < piece.length && !isLast) {
      // The mark is looked for first, or else the file's last bytes could be missed.
      const isComplete = !existsSync(mark);
      const length = readSync(0, piece, filled, piece.length - filled, null);
      filled += length;
      if (process.ppid !== parent) throw new Error("the build has ended");
      if (length === 0 && isComplete) isLast = true;
      else if (length === 0) await sleep(POLL_MS);
    }
    yield piece.subarray(0, filled);
  }
}

/**
 * Kernel modules and the initramfs are the slowest to deflate, and get no smaller.
 * @param {Buffer} piece
 */
function looksCompressed(piece) {
  const counts = new Uint32Array(256);
  for (let at = 0; at < piece.length; at += SAMPLE_STEP) {
    const byte = piece.readUInt8(at);
    counts[byte] = (counts[byte] ?? 0) + 1;
  }
  const shares = Array.from(counts, (count) => count / Math.ceil(piece.length / SAMPLE_STEP));
  const bits = shares.reduce((sum, share) => (share ? sum - share * Math.log2(share) : sum), 0);
  return bits > RANDOM_BITS;
}

try {
  const members = [];
  for await (const piece of pieces()) {
    const level = looksCompressed(piece) ? 0 : 1;
    members.push(promisify(gzip)(piece, { level, chunkSize: MEMBER_BYTES + 1024 }));
    const oldest = members.length > 2 * availableParallelism() ? members.shift() : undefined;
    if (oldest) writeFileSync(1, await oldest);
  }
  for (const member of members) writeFileSync(1, await member);
} catch (error) {
  process.stderr.write(`${error instanceof Error ? error.message : String(error)}\n`);
  process.exitCode = 1;
}
