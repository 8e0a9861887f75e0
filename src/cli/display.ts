import type { Plan } from "../plan/plan.js";
import type { BuildResult } from "../run/run.js";
import { printable } from "../host/process/lines.js";
import type { Problem } from "../report/errors.js";
import type { BuildEvent, ClaimResult, Progress } from "../report/events.js";
import { formatBytes, formatSeconds } from "../report/units.js";
import type { Terminal } from "./terminal.js";
import { tableOfTimes } from "./times.js";

const REDRAW_MS = 100;
/** Without a terminal, a line is printed this often, since CI services end a silent job. */
const HEARTBEAT_MS = 30_000;
const BAR_WIDTH = 20;

/** A way to show a build. */
export interface View {
  plan?(plan: Plan): void;
  show(event: BuildEvent): void;
  /**
   * Shows that a long task is running. It prints no heading, since an event has announced the task.
   */
  wait(title: string): void;
  stop(): void;
  summarise(result: BuildResult): void;
  /** Ends a boot test that was not part of a build. */
  passed?(claims: readonly ClaimResult[]): void;
  failed?(problems: readonly Problem[], status: number): void;
}

/** Shows a build as it goes: one live line on a terminal, plain lines elsewhere. */
export class Display implements View {
  private running?: { title: string; since: number; progress?: Progress };
  private readonly timer: NodeJS.Timeout;
  private stepsEnded?: number;
  private teardownsBegan?: number;

  constructor(
    private readonly terminal: Terminal,
    private readonly verbose: boolean,
  ) {
    this.timer = setInterval(() => this.tick(), terminal.live ? REDRAW_MS : HEARTBEAT_MS).unref();
  }

  show(event: BuildEvent): void {
    const { terminal, verbose } = this;
    switch (event.type) {
      case "step-start":
        return this.start(`[${event.number}/${event.of}] ${event.title}`);
      case "step-end":
        if (event.skipped && !terminal.live) terminal.print("  skipped");
        if (event.number !== event.of) return;
        this.stepsEnded = performance.now();
        return this.start("completing the system");
      case "teardown":
        this.teardownsBegan ??= performance.now();
        if (this.running?.title !== "finishing") this.start("finishing");
        if (verbose)
          terminal.print(terminal.paint("dim", `teardown of step ${event.number}: ${event.label}`));
        return;
      case "progress":
        if (this.running) this.running.progress = event;
        return;
      case "pause":
        return this.stop();
      case "info":
        return terminal.print(`  ${event.message}`);
      case "problem":
        return terminal.problem(event.problem);
      case "command":
        if (verbose) terminal.print(terminal.paint("dim", `$ ${event.command}`));
        return;
      case "output":
        if (verbose) terminal.print(printable(event.lines.join("\n")));
        return;
      case "print":
        if (verbose) terminal.print(event.text);
    }
  }

  private start(title: string): void {
    if (!this.terminal.live || this.verbose) this.terminal.print(printable(title));
    this.wait(title);
  }

  wait(title: string): void {
    this.running = { title: printable(title), since: performance.now() };
    if (this.terminal.live) this.tick();
    else this.timer.refresh();
  }

  stop(): void {
    this.running = undefined;
    this.terminal.setStatus("");
  }

  summarise({ steps, images, files, lock, seconds }: BuildResult): void {
    const { terminal } = this;
    this.stop();
    const finishing = (this.teardownsBegan ?? performance.now()) - (this.stepsEnded ?? Infinity);
    terminal.print(["", ...tableOfTimes(steps, finishing / 1000, seconds), ""].join("\n"));
    for (const { path, bytes, allocatedBytes } of images) {
      terminal.print(
        `${path}: ${formatBytes(bytes)}, of which ${formatBytes(allocatedBytes)} on disk`,
      );
    }
    for (const path of files) terminal.print(path);
    if (lock?.written) terminal.print(`${lock.path}: ${lock.packages} packages locked`);
    terminal.print(terminal.paint("good", `Built in ${formatSeconds(seconds)}.`));
  }

  private tick(): void {
    if (!this.running) return;
    const { title, since, progress } = this.running;
    const elapsed = formatSeconds((performance.now() - since) / 1000);
    const share = progress?.total ? Math.min(progress.done / progress.total, 1) : 0;
    const percent = progress?.total ? ` ${Math.floor(share * 100)}%` : "";
    const amount = progress ? ` ${progress.label}${percent}` : "";
    if (!this.terminal.live) return this.terminal.print(`  ${elapsed}${amount}`);

    // A line that wraps cannot be redrawn. To fit, shrink the bar first, and then cut the title.
    const width = this.terminal.columns - 1;
    const cells = Math.min(BAR_WIDTH, width - title.length - elapsed.length - amount.length - 5);
    const bar =
      progress?.total && cells >= 5 ? ` [${"#".repeat(share * cells).padEnd(cells, "-")}]` : "";
    const right = `  ${elapsed}${bar}${amount}`.slice(0, width);
    this.terminal.setStatus(
      title.replace(/[^ -\u024f]/gu, "?").slice(0, width - right.length) + right,
    );
  }
}
