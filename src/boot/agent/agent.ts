import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import type { Duplex } from "node:stream";
import { shellQuote } from "../../host/process/shell.js";
import { turns } from "../../host/turns.js";
import type { SerialConsole } from "../console.js";

/** agent.sh puts what it says of the boot between these two characters. */
// eslint-disable-next-line no-control-regex
const NEWS = /\x1e(starting|up|maintenance)\x1f/g;
const LONGEST_OUTPUT = 64 * 1024;

/** A unit that did not start, with the end of its journal. */
export interface FailedUnit {
  readonly name: string;
  readonly journal: readonly string[];
}

/** A root shell in the guest, on a port of its own. It needs no login, and is there in emergency mode too. */
export class Agent {
  /** How far the guest's latest boot has come. Undefined before its systemd has started. */
  state?: "starting" | "up" | "maintenance";
  /** How often its systemd has started. */
  boots = 0;
  private received = "";
  private readonly inTurn = turns();

  /** It waits through `console`, so that a timeout or the guest's end stops its waits too. */
  constructor(
    private readonly channel: Duplex,
    private readonly console: SerialConsole,
  ) {
    channel.on("error", () => undefined).setEncoding("utf8");
    channel.on("data", (text: string) => {
      this.received = (this.received + text).slice(-LONGEST_OUTPUT).replace(NEWS, (_, state) => {
        this.state = state as Agent["state"];
        if (state === "starting") this.boots++;
        return "";
      });
      console.notify();
    });
  }

  /** Runs a script, which is ended after `seconds` of the guest's time. */
  run(script: string, seconds = 120): Promise<{ status: number; output: string }> {
    return this.inTurn(() => {
      const [marker, boot] = [randomUUID(), this.boots];
      this.received = "";
      this.send(`timeout ${seconds} sh -c ${shellQuote(script)} </dev/null; echo ${marker} $?`);
      return this.console.until("the guest's answer", () => {
        if (boot !== this.boots) return { status: 1, output: "the guest restarted" };
        const end = new RegExp(`${marker} (\\d+)\n`).exec(this.received);
        return end
          ? { status: Number(end[1]), output: this.received.slice(0, end.index).trim() }
          : undefined;
      });
    });
  }

  /** Drops what it knows of a boot that has ended. */
  forget(): void {
    this.state = undefined;
  }

  /** Starts a command that ends this boot. */
  leave(command: "reboot" | "poweroff"): void {
    this.forget();
    this.send(`systemctl ${command} >/dev/null 2>&1`);
  }

  /** With `isStuck`, it also names the mounts that lack their device, and what the boot still waits for. */
  async failedUnits(isStuck = false): Promise<FailedUnit[]> {
    const script = readFileSync(new URL("failures.sh", import.meta.url), "utf8");
    const { output } = await this.run(isStuck ? `set -- stuck\n${script}` : script);
    const units = output
      .split(/^== /m)
      .slice(1)
      .map((text) => text.trim().split("\n"));
    return [...new Map(units.map(([name = "", ...journal]) => [name, { name, journal }])).values()];
  }

  private send(line: string): void {
    this.channel.write(`${line}\n`);
  }
}
