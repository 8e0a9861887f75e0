import { once } from "node:events";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Host } from "../host/host.js";
import { Runner } from "../host/runner.js";
import { endStrays } from "../host/strays.js";
import {
  createWorkDirectory,
  sweepWorkDirectories,
  type WorkDirectory,
} from "../host/work-directory.js";
import type { Delivery } from "../publish/delivery.js";
import { BuildError, BuildFailure, toProblem, type Problem } from "../report/errors.js";
import type { Listener, StepTime } from "../report/events.js";
import { maskEvents } from "../report/secrets.js";
import type { BackendName } from "../storage/backend.js";
import type { Seed } from "../storage/seed.js";
import { debugShell } from "../target/debug-shell.js";
import { chooseBackend, type BackendChoice } from "./backend-choice.js";
import { billOfMaterials, finishSystems } from "./finish.js";
import { atStep, titleOf, type Plan, type PlanEntry } from "./plan.js";
import { discard, publish, type Published } from "./publish.js";
import { seedFor } from "./seed.js";
import { explainSpace } from "./space.js";
import { State, type StateSettings } from "./state.js";
import type { Context } from "./step.js";
import { TeardownStack } from "./teardown.js";

/** How long a step may take to notice a signal before the teardowns start without it. */
const PATIENCE_MS = 4000;

export interface RunSettings extends StateSettings, Delivery {
  readonly onEvent?: Listener;
  readonly backend?: BackendChoice;
  /** What ids are derived from when SOURCE_DATE_EPOCH is set. By default, the plan. */
  readonly seed?: string;
  /** Stops the running step; the teardowns still run. */
  readonly signal?: AbortSignal;
  /** Keep the image of a failed build as NAME.failed. */
  readonly keepFailed?: boolean;
  /** If a step fails, open a shell on this process's terminal before the teardowns. */
  readonly debugShell?: boolean;
  /** Check the boot configuration before reporting success. On by default. */
  readonly verify?: boolean;
}

export interface BuildResult extends Published {
  readonly steps: readonly StepTime[];
  readonly seconds: number;
}

/** Runs a plan. `isolated` says that this process has mount and PID namespaces to itself. */
export async function runPlan(
  plan: Plan,
  settings: RunSettings,
  isolated = false,
): Promise<BuildResult> {
  const emit = maskEvents(plan.secrets, settings.onEvent ?? (() => undefined));
  const runner = new Runner(emit);
  const umask = process.umask(0o022);
  try {
    // In a PID namespace, what a killed build left running is out of sight; the caller sweeps.
    if (!isolated) await sweepWorkDirectories(emit);
    const work = await createWorkDirectory(runner);
    return await new Build(plan, settings, emit, work, { isolated, umask }).run();
  } catch (error) {
    throw error instanceof BuildFailure
      ? error
      : new BuildFailure([toProblem(error)], { cause: error });
  } finally {
    process.umask(umask);
  }
}

class Build {
  private readonly host: Host;
  private readonly state: State;
  private readonly teardowns = new TeardownStack<PlanEntry | undefined>();
  private readonly times: StepTime[] = [];
  private readonly failures: { problem: Problem; error: unknown }[] = [];
  private readonly backend: BackendName;
  private readonly seed?: Seed;
  private readonly signal: AbortSignal;
  private sbom?: object;
  private current?: PlanEntry;

  constructor(
    private readonly plan: Plan,
    private readonly settings: RunSettings,
    private readonly emit: Listener,
    private readonly work: WorkDirectory,
    machine: { isolated: boolean; umask: number },
  ) {
    const own = new AbortController();
    this.signal = AbortSignal.any([own.signal, ...(settings.signal ? [settings.signal] : [])]);
    this.backend = chooseBackend(settings.backend);
    this.seed = this.backend === "staged" ? seedFor(plan, settings.seed) : undefined;
    this.host = new Host({
      ...machine,
      emit,
      signal: this.signal,
      abort: (reason) => own.abort(reason),
      secrets: plan.secrets,
      workDirectory: work.path,
      defer: (label, teardown) => this.teardowns.push({ owner: this.current, label, teardown }),
      warn: (message, hint) =>
        emit({ type: "problem", problem: this.locate({ severity: "warning", message, hint }) }),
    });
    this.state = new State(
      this.host,
      settings,
      { backend: this.backend, seed: this.seed },
      () => (settings.keepFailed ?? false) || (this.failures.length === 0 && !this.signal.aborted),
    );
  }

  async run(): Promise<BuildResult> {
    const { host, state, failures, settings } = this;
    const started = performance.now();
    await this.attempt(() => this.patiently(this.runSteps()));
    await this.attempt(() => host.settle());
    if (settings.debugShell) await this.attempt(() => this.offerShell());
    host.ignoreInterruption();
    await this.tearDown();

    let published: Published = { images: [], files: [] };
    if (failures.length === 0) {
      await this.attempt(async () => {
        published = await publish(
          host,
          new Runner(this.emit, this.signal),
          state.storage,
          settings,
          this.sbom,
        );
      });
    }
    if (failures.length > 0)
      await this.attempt(() => discard(host, state.storage, settings.keepFailed ?? false));
    await this.attempt(() => this.work.remove());

    const problems = failures.map(({ problem }) => this.plan.secrets.maskProblem(problem));
    if (problems.length > 0) throw new BuildFailure(problems, { cause: failures[0]?.error });
    return { ...published, steps: this.times, seconds: (performance.now() - started) / 1000 };
  }

  private async runSteps(): Promise<void> {
    const { host, state, plan } = this;
    const context: Context = {
      state,
      host,
      defer: host.defer,
      settings: plan.settings,
      backend: this.backend,
      steps: plan.steps,
    };
    const of = plan.steps.length;
    for (const entry of plan.steps) {
      this.signal.throwIfAborted();
      this.current = entry;
      const { number, definition, values, conditions } = entry;
      const title = plan.secrets.mask(titleOf(entry));
      const skipped = conditions.some((flags) => flags.every((flag) => state.flags.has(flag)));
      const started = performance.now();
      this.emit({ type: "step-start", number, of, title });
      await (skipped ? definition.skipped?.(values, context) : definition.run(values, context));
      const time = { number, title, skipped, seconds: (performance.now() - started) / 1000 };
      this.times.push(time);
      this.emit({ type: "step-end", of, ...time });
    }
    this.signal.throwIfAborted();
    this.current = undefined;
    await finishSystems(state, this.settings.verify ?? true, this.seed);
    if (this.settings.sbom) this.sbom = await billOfMaterials(state, this.seed);
  }

  private async offerShell(): Promise<void> {
    const [failure] = this.failures;
    if (!failure || this.signal.aborted || this.state.storage.mounts.length === 0) return;
    this.emit({ type: "pause" });
    this.emit({ type: "problem", problem: failure.problem });
    await debugShell(this.state.root());
  }

  private async tearDown(): Promise<void> {
    await this.teardowns.unwind(
      ({ owner, label }) => {
        this.current = owner;
        this.emit({ type: "teardown", number: owner?.number ?? 0, label });
      },
      ({ label }, error) => this.fail(error, `could not ${label}: `),
    );
    this.current = undefined;
    await this.attempt(() => endStrays(this.work.path, this.host.isolated));
  }

  /** A plugin that ignores the signal must not hold up the teardowns. */
  private async patiently(work: Promise<void>): Promise<void> {
    const { signal } = this;
    const finished = new AbortController();
    const impatience = async (): Promise<void> => {
      if (!signal.aborted) await once(signal, "abort", finished);
      await sleep(PATIENCE_MS, 0, finished);
      signal.throwIfAborted();
    };
    await Promise.race([work, impatience()]).finally(() => finished.abort());
  }

  private async attempt(work: () => Promise<unknown>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (this.failures.some((failure) => failure.error === error)) return;
      await this.fail(
        this.signal.aborted && this.failures.length === 0 ? this.signal.reason : error,
      );
    }
  }

  private async fail(error: unknown, prefix = ""): Promise<void> {
    const { storage } = this.state;
    const { rootfsTarball } = this.plan.settings;
    const hostFiles = [
      ...storage.images.map(({ file }) => file.path),
      ...(rootfsTarball ? [rootfsTarball] : []),
      join(this.work.path, "files"),
    ];
    let problem = toProblem(error);
    problem = { ...problem, message: prefix + problem.message };
    if (this.failures.length === 0 && !this.signal.aborted)
      problem = await explainSpace(problem, storage.mounts, hostFiles);
    this.failures.push({
      error,
      problem: this.locate(problem, error instanceof BuildError ? error.key : undefined),
    });
  }

  private locate(problem: Problem, key?: string): Problem {
    return this.current ? atStep(this.current, problem, key) : problem;
  }
}
