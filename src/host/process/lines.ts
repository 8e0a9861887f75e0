import type { Readable } from "node:stream";

/** A longer line is passed on in pieces, so that output without newlines cannot pile up. */
const LONGEST_LINE = 64 * 1024;

/** Calls `receive` with the whole lines in each chunk. Bytes that are not UTF-8 become U+FFFD. */
export function readLines(stream: Readable, receive: (lines: string[]) => void): { flush(): void } {
  const decoder = new TextDecoder();
  let rest = "";
  const flush = (): void => {
    if (rest) receive([rest]);
    rest = "";
  };
  stream.on("data", (chunk: Buffer) => {
    const lines = (rest + decoder.decode(chunk, { stream: true })).split(/\r*\n|\r/);
    rest = lines.pop() ?? "";
    if (lines.length > 0) receive(lines);
    if (rest.length > LONGEST_LINE) flush();
  });
  return { flush };
}

/** Keeps the last lines of a command's output, for an error message. */
export class Tail {
  private kept: string[] = [];

  constructor(private readonly length: number) {}

  add(lines: readonly string[]): void {
    const recent = lines.filter((line) => line.trim()).slice(-this.length);
    this.kept = [...this.kept, ...recent].slice(-this.length);
  }

  get lines(): string[] {
    return this.kept.map((line) => printable(line.slice(0, 500)));
  }
}

const ESCAPE = String.raw`\x1b(?:\[[\d;?=!]*[ -/]*[@-~]|[\]P][^\x07\x1b\n]*(?:\x07|\x1b\\)|[@-~])`;
const UNPRINTABLE = new RegExp(String.raw`${ESCAPE}|[^\P{Cc}\t\n]`, "gu");

/** Drops escape sequences and control characters, which could garble a terminal or a log. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, "");
}
