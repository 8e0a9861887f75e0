import { which } from "../process/environment.js";
import { tool, type Tool } from "../machine/tools.js";

export interface Compression {
  readonly tool: Tool;
  readonly suffix: RegExp;
  /** The first bytes of a compressed file, in hexadecimal. */
  readonly magic: RegExp;
  /** Compresses standard input, on every core where the format allows; `-d` reverses it. */
  command(): string[];
}

const COMPRESSIONS: readonly Compression[] = [
  {
    tool: tool("gzip"),
    suffix: /\.(gz|tgz|taz)$/,
    magic: /^1f8b/,
    command: () => [which("pigz") ? "pigz" : "gzip", "-n"],
  },
  {
    tool: tool("bzip2"),
    suffix: /\.(bz2|tbz2?|tz2)$/,
    magic: /^425a68/,
    command: () => [which("lbzip2") ? "lbzip2" : "bzip2"],
  },
  {
    tool: tool("xz", "xz-utils"),
    suffix: /\.(xz|txz)$/,
    magic: /^fd377a585a00/,
    command: () => ["xz", "-T0"],
  },
  {
    tool: tool("zstd"),
    suffix: /\.(zst|tzst)$/,
    // pzstd starts with a frame that is to be skipped.
    magic: /^(28b52ffd|5.2a4d18)/,
    command: () => ["zstd", "-T0", "-q"],
  },
];

export function compressionNamed(name: "gzip" | "xz" | "zstd"): Compression {
  return COMPRESSIONS.find((candidate) => candidate.tool.name === name) as Compression;
}

export function compressionByName(name: string): Compression | undefined {
  return COMPRESSIONS.find(({ suffix }) => suffix.test(name));
}

export function compressionByContent(start: Buffer): Compression | undefined {
  return COMPRESSIONS.find(({ magic }) => magic.test(start.toString("hex", 0, 8)));
}

/** Wraps a command that filters standard input, so that it reads the file `from` and writes `to`. */
export function withRedirection(command: readonly string[], from: string, to: string): string[] {
  return ["sh", "-c", 'to=$1; shift; exec "$@" <"$0" >"$to"', from, to, ...command];
}
