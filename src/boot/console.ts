import { EventEmitter, once } from "node:events";
import type { Readable, Writable } from "node:stream";
import { printable } from "../host/process/lines.js";
import { BuildError } from "../report/errors.js";
import type { Frames } from "./frames.js";

const HISTORY = 256 * 1024;
const TAIL_LINES = 30;

/** A guest's serial console. Its bytes are stored as Latin-1 text, which can hold any byte. */
export class SerialConsole {
  private history = "";
  private unread = "";
  private ended?: string;
  private frames?: Frames;
  private readonly changes = new EventEmitter();

  constructor(
    output: Readable,
    private readonly input: Writable,
    onBytes?: (bytes: Buffer) => void,
  ) {
    output.on("data", (bytes: Buffer) => {
      const sent = bytes.toString("latin1");
      for (const { text, isOutput } of this.frames?.split(sent) ?? [
        { text: sent, isOutput: true },
      ]) {
        onBytes?.(Buffer.from(text, "latin1"));
        this.history = (this.history + text).slice(-HISTORY);
        if (isOutput) this.unread += text;
      }
      this.changes.emit("change");
    });
  }

  /** While `work` runs, only the contents of these frames are there to be read. */
  async readOnly<T>(frames: Frames, work: () => Promise<T>): Promise<T> {
    [this.frames, this.unread] = [frames, ""];
    try {
      return await work();
    } finally {
      this.frames = undefined;
    }
  }

  /** Makes every wait, now and later, fail for this reason. */
  end(reason: string): void {
    this.ended ??= reason;
    this.changes.emit("change");
  }

  /** Has each wait look again, since something other than the console has changed. */
  notify(): void {
    this.changes.emit("change");
  }

  send(text: string): void {
    this.input.write(text);
  }

  /** The recent console as a person would read it. */
  get text(): string {
    return readable(this.history);
  }

  /**
   * Waits until the unread output matches one of the patterns, marks it all as read, and returns
   * the name of that pattern. A function in place of a pattern ends the wait once it returns true.
   * `what` names the awaited thing in errors.
   */
  expect<Name extends string>(
    what: string,
    patterns: Readonly<Record<Name, RegExp | (() => boolean)>>,
  ): Promise<Name> {
    return this.until(what, () => {
      const text = readable(this.unread);
      const found = (Object.keys(patterns) as Name[]).find((name) => {
        const pattern = patterns[name];
        return pattern instanceof RegExp ? pattern.test(text) : pattern();
      });
      const isRead = found && patterns[found] instanceof RegExp;
      this.unread = isRead ? "" : this.unread.slice(-HISTORY);
      return found;
    });
  }

  /** Passes on the bytes before `marker`, as they come, and skips the marker. */
  async readUntil(what: string, marker: string, receive: (bytes: Buffer) => void): Promise<void> {
    await this.until(what, () => {
      const at = this.unread.indexOf(marker);
      const end = at < 0 ? startOfPartialMarker(this.unread, marker) : at;
      if (end > 0) receive(Buffer.from(this.unread.slice(0, end), "latin1"));
      this.unread = this.unread.slice(at < 0 ? end : end + marker.length);
      return at < 0 ? undefined : true;
    });
  }

  /** Waits until `ready` returns something. */
  async until<T>(what: string, ready: () => T | undefined): Promise<T> {
    for (;;) {
      const result = ready();
      if (result !== undefined) return result;
      if (this.ended) throw this.failure(`${this.ended} while waiting for ${what}`);
      await once(this.changes, "change");
    }
  }

  /** Makes an error that shows the console's last lines. */
  failure(message: string, hint?: string): BuildError {
    const output = this.text
      .split("\n")
      .filter((line) => line.trim())
      .slice(-TAIL_LINES);
    return new BuildError(message, { output, hint: hint ?? explain(this.text) });
  }
}

/** What a console says of why a wait failed. */
function explain(text: string): string | undefined {
  if (!text.trim())
    return "the console stayed silent; does the boot loader's step have console: serial?";
  const device = /Timed out waiting for device (?:.* - )?(.*?)\.?$/m.exec(text)?.[1];
  return (
    device &&
    `systemd gave up waiting for ${device}; either this machine has no such device, or the host is too busy: the kernel parameter systemd.default_device_timeout_sec=900 makes it wait longer`
  );
}

function readable(raw: string): string {
  return printable(Buffer.from(raw, "latin1").toString());
}

/** Where `text` ends with the beginning of `marker`, whose rest may be yet to arrive. */
function startOfPartialMarker(text: string, marker: string): number {
  let start = Math.max(text.length - marker.length, 0);
  while (!marker.startsWith(text.slice(start))) start++;
  return start;
}
