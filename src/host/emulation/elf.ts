import { closeSync, openSync, readSync } from "node:fs";
import { qemuName } from "../machine/architecture.js";

/** The status with which a probe exits. No shell, loader or emulator fails with it. */
export const PROBE_STATUS = 42;

interface Machine {
  readonly bits: 32 | 64;
  readonly order: "little" | "big";
  /** The header's e_machine. */
  readonly id: number;
  /** The header's e_flags, which name the ABI. */
  readonly flags?: number;
  /** The instructions for exit(42), as they lie in memory. */
  readonly code: string;
}

const MIPS = { id: 8, flags: 0x1000 };
const POWER_64 = { bits: 64, id: 21, flags: 2 } as const;

/** The keys are qemu's names. */
const MACHINES: Readonly<Record<string, Machine>> = {
  x86_64: { bits: 64, order: "little", id: 62, code: "bf2a000000 b83c000000 0f05" },
  i386: { bits: 32, order: "little", id: 3, code: "bb2a000000 b801000000 cd80" },
  aarch64: { bits: 64, order: "little", id: 183, code: "400580d2 a80b80d2 010000d4" },
  arm: { bits: 32, order: "little", id: 40, flags: 0x5000000, code: "2a00a0e3 0170a0e3 000000ef" },
  riscv64: { bits: 64, order: "little", id: 243, code: "1305a002 9308d005 73000000" },
  loongarch64: { bits: 64, order: "little", id: 258, code: "04a88003 0b748103 00002b00" },
  ppc64le: { ...POWER_64, order: "little", code: "2a006038 01000038 02000044" },
  ppc64: { ...POWER_64, order: "big", code: "3860002a 38000001 44000002" },
  ppc: { bits: 32, order: "big", id: 20, code: "3860002a 38000001 44000002" },
  s390x: { bits: 64, order: "big", id: 22, code: "a729002a 0a01" },
  mips64el: { bits: 64, order: "little", id: 8, code: "2a000424 c2130224 0c000000" },
  mipsel: { ...MIPS, bits: 32, order: "little", code: "2a000424 a10f0224 0c000000" },
  mips: { ...MIPS, bits: 32, order: "big", code: "2404002a 24020fa1 0000000c" },
  alpha: { bits: 64, order: "little", id: 0x9026, code: "2a001f22 01001f20 83000000" },
  hppa: { bits: 32, order: "big", id: 15, code: "341a0054 e4008200 34140002" },
  m68k: { bits: 32, order: "big", id: 4, code: "722a 7001 4e40" },
  sh4: { bits: 32, order: "little", id: 42, code: "2ae4 01e3 11c3" },
  sparc64: { bits: 64, order: "big", id: 43, code: "9010202a 82102001 91d0206d" },
};

const [ET_EXEC, PT_LOAD, PT_INTERP, READ_AND_EXECUTE] = [2, 1, 3, 5];
const ADDRESS = 0x400000;
const LARGEST_PAGE = 0x10000;

export function isLittleEndian(architecture: string): boolean {
  return MACHINES[qemuName(architecture)]?.order === "little";
}

/** A static program that only exits with `PROBE_STATUS`; undefined for an unknown architecture. */
export function probeProgram(architecture: string): Buffer | undefined {
  const machine = MACHINES[qemuName(architecture)];
  if (!machine) return undefined;
  const wide = machine.bits === 64;
  const field = (bytes: number) => (value: number) => {
    const big = Buffer.from(value.toString(16).padStart(2 * bytes, "0"), "hex");
    return machine.order === "big" ? big : big.reverse();
  };
  const [half, word, long] = [field(2), field(4), field(machine.bits / 8)];
  const code = Buffer.from(machine.code.replaceAll(" ", ""), "hex");
  const [headerSize, segmentSize] = wide ? [64, 56] : [52, 32];
  const codeOffset = headerSize + segmentSize;
  const size = codeOffset + code.length;

  const identity = Buffer.alloc(16);
  identity.write("\x7fELF");
  identity.set([wide ? 2 : 1, machine.order === "big" ? 2 : 1, 1], 4);
  const header = [
    ...[identity, half(ET_EXEC), half(machine.id), word(1)],
    ...[long(ADDRESS + codeOffset), long(headerSize), long(0), word(machine.flags ?? 0)],
    ...[headerSize, segmentSize, 1, 0, 0, 0].map(half),
  ];
  const place = [0, ADDRESS, ADDRESS, size, size].map(long);
  const access = word(READ_AND_EXECUTE);
  const segment = [word(PT_LOAD), ...(wide ? [access, ...place] : [...place, access])];
  return Buffer.concat([...header, ...segment, long(LARGEST_PAGE), code]);
}

/** The fields of a binfmt_misc rule, from type to mask, that match an architecture's programs. */
export function programPattern(architecture: string): string | undefined {
  const magic = probeProgram(architecture)?.subarray(0, 20);
  if (!magic) return undefined;
  const mask = Buffer.alloc(magic.length, 0xff);
  // Any OS ABI and ABI version match, and so do position-independent programs, whose type is 3.
  mask.fill(0, 7, 9);
  mask[magic.indexOf(ET_EXEC, 16)] = 0xfe;
  const escaped = (bytes: Buffer): string => bytes.toString("hex").replace(/../g, "\\x$&");
  return `M::${escaped(magic)}:${escaped(mask)}`;
}

/** Whether a file is a program that needs no loader, and so can run in another system's chroot. */
export function isStatic(path: string): boolean {
  const start = Buffer.alloc(4096);
  try {
    const file = openSync(path, "r");
    try {
      readSync(file, start);
    } finally {
      closeSync(file);
    }
    return start.toString("latin1", 0, 4) === "\x7fELF" && !segmentTypes(start).includes(PT_INTERP);
  } catch {
    return false;
  }
}

function segmentTypes(start: Buffer): number[] {
  const view = new DataView(start.buffer, start.byteOffset, start.length);
  const [wide, little] = [start[4] === 2, start[5] === 1];
  const first = wide ? Number(view.getBigUint64(32, little)) : view.getUint32(28, little);
  const size = view.getUint16(wide ? 54 : 42, little);
  const length = view.getUint16(wide ? 56 : 44, little);
  return Array.from({ length }, (_, index) => view.getUint32(first + index * size, little));
}
