const [START, END] = ["\x1e", "\x1f"];

/** A piece of what the guest sent. */
export interface Piece {
  readonly text: string;
  /** True for the command's own output, and false for whatever else wrote to the console. */
  readonly isOutput: boolean;
}

/**
 * Tells a command's output from the rest of the console, on which the kernel, systemd and any
 * service may write at any time. The guest sends the output as short frames of base64.
 */
export class Frames {
  private pending = "";

  /** The id tells this command's frames from those of a daemon that an earlier one left running. */
  constructor(private readonly id: number) {}

  /** The shell command that frames its input as it comes. A terminal never splits one write. */
  get filter(): string {
    const piece = "p=$(dd bs=48k count=1 2>/dev/null | base64)";
    return `while ${piece} && [ -n "$p" ]; do for l in $p; do printf '\\036${this.id}:%s\\037' $l; done; done`;
  }

  /** Takes the next bytes as Latin-1 text. The start of an unfinished frame is held back. */
  split(bytes: string): Piece[] {
    const [before = "", ...frames] = (this.pending + bytes).split(START);
    const isOpen = frames.length > 0 && !frames.at(-1)?.includes(END);
    this.pending = isOpen ? START + (frames.pop() ?? "") : "";
    return [noise(before), ...frames.flatMap((frame) => this.decode(frame))];
  }

  private decode(text: string): Piece[] {
    const end = text.indexOf(END);
    if (end < 0) return [noise(text)];
    // The kernel does not wait for a write to end. Its lines start with the time, in brackets.
    const kernelLines = /\[.*\r?\n/g;
    const frame = text.slice(0, end);
    const [id, data = ""] = frame.replace(kernelLines, "").split(":");
    return [
      { text: Buffer.from(data, "base64").toString("latin1"), isOutput: id === String(this.id) },
      ...(frame.match(kernelLines) ?? []).map(noise),
      noise(text.slice(end + END.length)),
    ];
  }
}

function noise(text: string): Piece {
  return { text, isOutput: false };
}
