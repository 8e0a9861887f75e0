import { readFile, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import type { Host } from "../host.js";
import { hostArchitecture } from "../machine/architecture.js";
import { isLittleEndian } from "./elf.js";
import type { Interpreter } from "./interpreter.js";

/**
 * dispatch.c looks for stand-ins behind the link named 3 in this directory of a chroot. The number
 * in the name is the version of their layout.
 */
export const NATIVE_MOUNT = "/dev/.native-1";
export const NATIVE_LINK = 3;

const [PT_LOAD, PT_NOTE, READ_AND_EXECUTE, PAGE] = [1, 4, 5, 4096];
/** Offsets in a 64-bit ELF file's header, and in the header of one of its segments. */
const HEADER = { entry: 24, table: 32, entrySize: 54, entries: 56 };
const SEGMENT = { flags: 4, offset: 8, address: 16, memorySize: 40 };

/** Why this host's qemu cannot be given the dispatcher. Undefined if it can. */
export function whyNoDispatcher(architecture: string, { flags }: Interpreter): string | undefined {
  // Compiled locales and other files depend on the order of bytes.
  if (!isLittleEndian(architecture)) return `${architecture} is not known to be little-endian`;
  if (hostArchitecture() !== "amd64") return "they need an amd64 host";
  return flags.includes("P") ? undefined : "this host's qemu does not preserve a program's name";
}

/** A copy of qemu, in memory, that runs dispatch.c first. Undefined if the copy does not work. */
export async function withDispatcher(
  host: Host,
  interpreter: Interpreter,
): Promise<Interpreter | undefined> {
  const listing = await readFile(new URL("dispatch.hex", import.meta.url), "utf8");
  const code = Buffer.from(listing.replace(/#.*|\s/g, ""), "hex");
  const program = withPrologue(await readFile(interpreter.path), code);
  if (!program) return undefined;
  // Debian's qemu tells from its own name that the flag P is in use.
  const path = join(await host.memoryDirectory(), basename(interpreter.path));
  await writeFile(path, program, { mode: 0o755 });
  const trial = ["sh", "-c", 'ln -s "$0" "$0.plain" && "$0.plain" --version', path];
  const { status } = await host.run(trial, { mayFail: true, capture: true });
  return status === 0 ? { ...interpreter, path } : undefined;
}

/**
 * Appends `code` to a static program as a new segment, and makes the program start there. The
 * segment takes the header of a note, which nothing reads at run time.
 */
function withPrologue(program: Buffer, code: Buffer): Buffer | undefined {
  const read = (at: number): number => Number(program.readBigUInt64LE(at));
  const headers = Array.from(
    { length: program.readUInt16LE(HEADER.entries) },
    (_, index) => read(HEADER.table) + index * program.readUInt16LE(HEADER.entrySize),
  );
  const loaded = headers.filter((at) => program.readUInt32LE(at) === PT_LOAD);
  // The loaded segments must stay in the order of their addresses.
  const note = headers.find(
    (at) => program.readUInt32LE(at) === PT_NOTE && at > Math.max(...loaded),
  );
  if (note === undefined) return undefined;

  const ends = loaded.map((at) => read(at + SEGMENT.address) + read(at + SEGMENT.memorySize));
  const [offset, address] = [nextPage(program.length), nextPage(Math.max(...ends))];
  const result = Buffer.concat([program, Buffer.alloc(offset - program.length), code]);
  result.writeBigInt64LE(BigInt(read(HEADER.entry) - address), offset);
  result.writeBigUInt64LE(BigInt(address + 8), HEADER.entry);
  result.writeUInt32LE(PT_LOAD, note);
  result.writeUInt32LE(READ_AND_EXECUTE, note + SEGMENT.flags);
  for (const [index, value] of [offset, address, address, code.length, code.length, PAGE].entries())
    result.writeBigUInt64LE(BigInt(value), note + SEGMENT.offset + 8 * index);
  return result;
}

function nextPage(position: number): number {
  return Math.ceil(position / PAGE) * PAGE;
}
