import type { Plan } from "../plan/plan.js";
import type { BuildResult } from "../run/run.js";
import type { Problem } from "../report/errors.js";
import type { BuildEvent, ClaimEvent, ClaimResult } from "../report/events.js";
import type { View } from "./display.js";
import { planData } from "./plan-text.js";
import type { Terminal } from "./terminal.js";

const PROGRESS_MS = 1000;

/** `--json`: one object on each line of standard output. */
export class JsonDisplay implements View {
  private lastProgress = -Infinity;

  constructor(
    private readonly terminal: Terminal,
    private readonly verbose: boolean,
  ) {}

  plan(plan: Plan): void {
    this.write({ type: "plan", steps: planData(plan), omitted: plan.omitted });
  }

  show(event: BuildEvent | ClaimEvent): void {
    if (["command", "output", "print"].includes(event.type) && !this.verbose) return;
    if (event.type === "progress") {
      if (performance.now() - this.lastProgress < PROGRESS_MS) return;
      this.lastProgress = performance.now();
    }
    this.write("claim" in event ? { type: "claim", ...event.claim } : event);
  }

  wait(): void {
    // Only a person needs to be shown that time passes.
  }

  stop(): void {
    this.lastProgress = -Infinity;
  }

  summarise(result: BuildResult): void {
    this.write({ type: "result", ok: true, ...result });
  }

  passed(claims: readonly ClaimResult[]): void {
    this.write({ type: "result", ok: true, claims });
  }

  failed(problems: readonly Problem[], status: number): void {
    this.write({ type: "result", ok: false, status, problems });
  }

  private write(value: object): void {
    this.terminal.print(JSON.stringify(value));
  }
}
