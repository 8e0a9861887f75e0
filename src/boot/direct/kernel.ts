import { gunzipSync } from "node:zlib";
import { execa } from "execa";
import { commandEnvironment } from "../../host/process/environment.js";
import { BuildError } from "../../report/errors.js";

/** Each architecture's mark in the header of a kernel: its offset, and its bytes. */
const MARKS: readonly (readonly [string, number, string])[] = [
  ["arm64", 56, "ARMd"],
  ["riscv64", 56, "RSC\x05"],
  ["armhf", 36, "\x18\x28\x6f\x01"],
  // qemu's PC starts a 32-bit kernel too.
  ["amd64", 514, "HdrS"],
];
const UIMAGE_HEADER_BYTES = 64;

/** Takes a kernel out of the wrappers that only a board's loader or EFI can open. */
export async function unwrapKernel(kernel: Buffer): Promise<Buffer> {
  if (has(kernel, 0, "\x1f\x8b")) return unwrapKernel(gunzipSync(kernel));
  if (has(kernel, 0, "\x27\x05\x19\x56")) return unwrapKernel(kernel.subarray(UIMAGE_HEADER_BYTES));
  if (!has(kernel, 4, "zimg")) return kernel;

  // This is the kernel's own EFI decompressor, whose header says where its payload is.
  const start = kernel.readUInt32LE(8);
  const payload = kernel.subarray(start, start + kernel.readUInt32LE(12));
  if (has(kernel, 24, "gzip")) return gunzipSync(payload);
  const tool = has(kernel, 24, "xz") ? "xz" : "zstd";
  const options = { env: commandEnvironment(), encoding: "buffer", reject: false } as const;
  const { stdout, failed } = await execa(tool, ["-dc"], {
    ...options,
    input: payload,
    stripFinalNewline: false,
  });
  if (failed)
    throw new BuildError(`cannot unpack the kernel with ${tool}`, { hint: "is that installed?" });
  return Buffer.from(stdout);
}

/** The Debian architecture of an unwrapped kernel. Undefined if qemu cannot start it directly. */
export function architectureOf(kernel: Buffer): string | undefined {
  return MARKS.find(([, offset, mark]) => has(kernel, offset, mark))?.[0];
}

function has(bytes: Buffer, offset: number, mark: string): boolean {
  return bytes.toString("latin1", offset, offset + mark.length) === mark;
}
