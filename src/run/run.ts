import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { Host } from "../host/host.js";
import { MemoryWatch } from "../host/machine/memory.js";
import { NO_NAMESPACES, type Namespaces } from "../host/machine/namespace.js";
import { Runner } from "../host/process/runner.js";
import { endStrays } from "../host/strays.js";
import {
  createWorkDirectory,
  sweepWorkDirectories,
  type WorkDirectory,
} from "../host/work-directory.js";
import type { Delivery } from "../publish/delivery.js";
import { BuildError, BuildFailure, toProblem, type Problem } from "../report/errors.js";
import type { ClaimResult, Listener, StepTime } from "../report/events.js";
import { maskEvents } from "../report/secrets.js";
import type { BackendName } from "../storage/backend-name.js";
import type { Seed } from "../storage/staged/seed.js";
import { chooseBackend, type BackendChoice } from "../plan/backend-choice.js";
import { StorageChecks } from "../check/storage-checks.js";
import { Failures } from "./failures.js";
import { withGracePeriod } from "./grace-period.js";
import { runStep } from "./run-step.js";
import { billOfMaterials, cleanUp, concludeLock, renewInitramfs, systems } from "./finish.js";
import { atStep, type Plan, type PlanEntry } from "../plan/plan.js";
import { discard, publish, type ExtraFile, type Published } from "../publish/publish.js";
import { seedFor } from "./seed.js";
import { explainSpace } from "./space.js";
import { State, type StateSettings } from "../state/state.js";
import { ROOTFS_UNPACKED } from "../steps/fingerprint.js";
import type { Built, Context, Settings } from "../steps/step.js";
import type { Lock, LockResult } from "../lock/lock.js";
import { TeardownStack } from "./teardown.js";
import { WriteBehind } from "./write-behind.js";
import { PlanModel } from "../model/model.js";
import { PHASES, type Phase } from "../steps/phases.js";
import { checkSystem } from "../check/boot/system.js";
import { problemIn } from "../steps/plugin-errors.js";
import { requireTools, type Tool } from "../host/machine/tools.js";

/** The settings that affect how a plan is run. */
export interface RunSettings extends StateSettings, Delivery {
  /** Receives each event of the build, with secrets masked. Without it, the build is silent. */
  readonly onEvent?: Listener;
  /** How volumes are reached. By default it is `loop` where the host allows, and else `staged`. */
  readonly backend?: BackendChoice;
  /** The text from which UUIDs are derived when SOURCE_DATE_EPOCH is set. By default, the plan. */
  readonly seed?: string;
  /** Aborting this stops the running step and fails the build. The teardowns still run. */
  readonly signal?: AbortSignal;
  /** Keep the image of a failed build as NAME.failed. */
  readonly keepFailed?: boolean;
  /** If a step fails, open a shell on this process's terminal before the teardowns. */
  readonly debugShell?: boolean;
  /** Check the disks, filesystems and boot configuration before reporting success. On by default. */
  readonly verify?: boolean;
  /** Treats warnings about the spec as errors, and also those that say the image would not work. */
  readonly strict?: boolean;
  /** Boot a throw-away copy of the image, and fail the build unless all that the steps claim holds. */
  readonly bootTest?: boolean;
  /** Where the boot test writes a JUnit report. */
  readonly junit?: string;
  /** A claim whose title holds one of these texts cannot fail the boot test. */
  readonly waive?: readonly string[];
}

/** What a successful build made, and how long it took. */
export interface BuildResult extends Published {
  /** The time that each step took, in order. */
  readonly steps: readonly StepTime[];
  /** The time that the whole build took. */
  readonly seconds: number;
  /** What the boot test found, if there was one. */
  readonly claims?: readonly ClaimResult[];
  /** What the build did with its lock, if it had one. */
  readonly lock?: LockResult;
}

/** Runs a plan. `own` says which namespaces this process has to itself. */
export async function runPlan(
  plan: Plan,
  settings: RunSettings,
  own = NO_NAMESPACES,
): Promise<BuildResult> {
  const emit = maskEvents(plan.secrets, settings.onEvent ?? (() => undefined));
  const runner = new Runner(emit);
  const umask = process.umask(0o022);
  try {
    // From its namespaces a killed build's processes cannot be seen, so the caller has cleaned up.
    if (!own.mounts) await sweepWorkDirectories(emit);
    const work = await createWorkDirectory(runner);
    return await new Build(plan, settings, emit, work, { own, umask }).run();
  } catch (error) {
    throw error instanceof BuildFailure
      ? error
      : new BuildFailure([toProblem(error)], { cause: error });
  } finally {
    process.umask(umask);
  }
}

/** One run of a plan: the steps, then the teardowns, then publishing or discarding the images. */
class Build {
  private readonly host: Host;
  private readonly state: State;
  private readonly teardowns = new TeardownStack<PlanEntry | undefined>();
  private readonly times: StepTime[] = [];
  private readonly memory = new MemoryWatch();
  private readonly failures: Failures;
  private readonly backend: BackendName;
  private readonly seed?: Seed;
  private readonly signal: AbortSignal;
  private readonly checks?: StorageChecks;
  private readonly lastWork: { phase: Phase; owner?: PlanEntry; work: () => Promise<unknown> }[] =
    [];
  private phase?: Phase;
  private readonly extraFiles: ExtraFile[] = [];
  private lock?: Lock;
  /** The step that is running, or whose teardown is. Warnings and errors name it. */
  private current?: PlanEntry;

  constructor(
    private readonly plan: Plan,
    private readonly settings: RunSettings,
    private readonly emit: Listener,
    private readonly work: WorkDirectory,
    machine: { own: Namespaces; umask: number },
  ) {
    const aborter = new AbortController();
    this.signal = AbortSignal.any([aborter.signal, ...(settings.signal ? [settings.signal] : [])]);
    this.failures = new Failures(this.signal, this.describe.bind(this));
    this.backend = chooseBackend(plan, settings.backend);
    this.seed = this.backend === "staged" ? seedFor(plan, settings.seed) : undefined;
    this.host = new Host({
      ...machine,
      emit,
      signal: this.signal,
      abort: (reason) => aborter.abort(reason),
      secrets: plan.secrets,
      workDirectory: work.path,
      defer: (label, teardown) => this.teardowns.push({ owner: this.current, label, teardown }),
      warn: (message, hint) =>
        emit({ type: "problem", problem: this.locate({ severity: "warning", message, hint }) }),
    });
    const isGood = (): boolean => this.failures.isEmpty() && !this.signal.aborted;
    this.state = new State(
      this.host,
      settings,
      { backend: this.backend, seed: this.seed, atEnd: (work) => this.during("changes", work) },
      () => (settings.keepFailed ?? false) || isGood(),
      isGood,
    );
    if (settings.verify ?? true)
      this.checks = new StorageChecks(this.host, this.state.storage, isGood);
  }

  async run(): Promise<BuildResult> {
    const { host, state, failures, settings } = this;
    const started = performance.now();
    const writeBehind = new WriteBehind(() =>
      state.storage.images.map(({ file }) => file.temporary),
    );
    await failures.attempt(() => withGracePeriod(this.runSteps(), this.signal));
    await failures.attempt(() => host.settleForTeardowns());
    if (settings.debugShell) await failures.attempt(() => this.offerShell());
    host.ignoreInterruption();
    await this.tearDown();
    await failures.attempt(() => writeBehind.stop());

    let claims: ClaimResult[] | undefined;
    if (failures.isEmpty() && settings.bootTest)
      await failures.attempt(async () => (claims = await this.testBoot()));

    let published: Published = { images: [], files: [] };
    let lock: LockResult | undefined;
    if (failures.isEmpty()) {
      await failures.attempt(async () => {
        published = await publish(
          host,
          this.lateRunner(),
          state.storage,
          settings,
          this.extraFiles,
        );
        lock = await this.lock?.commit();
      });
    }
    if (!failures.isEmpty())
      await failures.attempt(() => discard(host, state.storage, settings.keepFailed ?? false));
    await failures.attempt(async () => this.lock?.release());
    await failures.attempt(() => this.work.remove());

    const problems = failures.all
      .flatMap(({ error, problem }) => (error instanceof BuildFailure ? error.problems : problem))
      .map((problem) => this.plan.secrets.maskProblem(problem));
    if (problems.length > 0) throw new BuildFailure(problems, { cause: failures.all[0]?.error });
    const seconds = (performance.now() - started) / 1000;
    return {
      ...published,
      ...(lock && { lock }),
      ...(claims && { claims }),
      steps: this.times,
      seconds,
    };
  }

  private async runSteps(): Promise<void> {
    const { host, state, plan } = this;
    this.lock = await state.openLock(this.settings);
    const shared: Omit<Context, "step"> = {
      state,
      host,
      defer: host.defer,
      during: (phase, work) => this.during(phase, work),
      deliver: (path, write) => this.deliver(path, write),
      afterSealing: (work) => this.during("loaders", work),
      settings: this.settingsForSteps(),
      shortCuts: this.settings.shortcuts ?? true,
      backend: this.backend,
      steps: plan.steps,
      plan: new PlanModel(plan.steps),
    };
    const { rootfsTarball } = shared.settings;
    const unpacks = plan.steps.some(({ definition }) => definition.sets?.includes(ROOTFS_UNPACKED));
    if (unpacks && rootfsTarball) state.expectTarball(rootfsTarball);
    const overwrites = this.checks?.overwrites;
    for (const entry of plan.steps) {
      this.signal.throwIfAborted();
      this.current = entry;
      const context = { ...shared, step: entry };
      this.times.push(await runStep(entry, { plan, context, emit: this.emit, overwrites }));
    }
    this.signal.throwIfAborted();
    this.current = undefined;
    await overwrites?.finish();
    await this.finish();
  }

  private during(phase: Phase, work: () => Promise<unknown>): void {
    if (this.phase && PHASES.indexOf(phase) < PHASES.indexOf(this.phase))
      throw new BuildError(
        `work for the phase "${phase}" was registered after it, in "${this.phase}"`,
      );
    this.lastWork.push({ phase, owner: this.current, work });
  }

  private deliver(...[name, write]: Parameters<Context["deliver"]>): void {
    const [owner, runner] = [this.current, this.lateRunner()];
    const built: Built = {
      pathOf: (disk) => this.state.storage.pathOf(disk),
      run: runner.run.bind(runner),
    };
    const fill = async (path: string): Promise<void> => {
      this.current = owner;
      await write(path, built);
      this.current = undefined;
    };
    this.extraFiles.push({ name, fill });
  }

  private async testBoot(): Promise<ClaimResult[]> {
    const { plan, emit, signal, state, settings } = this;
    const [{ bootTest }, { bootOrder }] = await Promise.all([
      import("../claims/boot-test.js"),
      import("../claims/machine.js"),
    ]);
    const [image = "", ...disk] = bootOrder(plan, state.storage.disks).map((one) =>
      state.storage.pathOf(one),
    );
    const provide = (tools: readonly Tool[]) => Promise.resolve(tools).then(requireTools);
    return bootTest(plan, image, {
      junit: settings.junit,
      waive: settings.waive,
      disk,
      provide,
      emit,
      signal,
    });
  }

  /** The host's commands ignore signals once the teardowns begin, but publishing may still be stopped. */
  private lateRunner(): Runner {
    return new Runner(this.emit, this.signal);
  }

  private async finish(): Promise<void> {
    const { host, state, settings, seed } = this;
    const loaders = [
      ...new Set(this.plan.steps.flatMap(({ definition }) => definition.loader ?? [])),
    ];
    const doubt = (fault: BuildError): void => {
      if (settings.strict) throw fault;
      host.warn(fault.message, fault.hint);
    };
    const ownWork: Partial<Record<Phase, () => Promise<void>>> = {
      initramfs: () => renewInitramfs(host, state, doubt),
      "clean-up": () => cleanUp(state, seed),
      checks: async () => {
        for (const root of (settings.verify ?? true) ? systems(state) : [])
          await checkSystem(host, state, root, loaders, doubt);
        if (this.lock) await concludeLock(state, this.lock);
        if (!settings.sbom) return;
        const sbom = `${JSON.stringify(await billOfMaterials(state, seed), null, 2)}\n`;
        this.extraFiles.push({ name: settings.sbom, fill: (path) => writeFile(path, sbom) });
      },
      sealing: () => state.storage.seal(),
    };
    for (const phase of PHASES) {
      this.phase = phase;
      await ownWork[phase]?.();
      for (const { phase: wanted, owner, work } of this.lastWork) {
        if (wanted !== phase) continue;
        this.signal.throwIfAborted();
        this.current = owner;
        await work();
      }
      this.current = undefined;
    }
    for (const root of systems(state)) state.rootAt(root).commandLine.requireTaken();
  }

  /** A tarball does not say where its packages came from, so with a lock the steps run instead. */
  private settingsForSteps(): Settings {
    const { settings, steps } = this.plan;
    const replacesSteps = steps.some(({ conditions }) =>
      conditions.flat().includes(ROOTFS_UNPACKED),
    );
    if (!this.lock || !settings.rootfsTarball || !replacesSteps) return settings;
    this.host.info(`a build with a lock neither reads nor writes ${settings.rootfsTarball}`);
    return { ...settings, rootfsTarball: undefined };
  }

  private async offerShell(): Promise<void> {
    const [failure] = this.failures.all;
    if (!failure || this.signal.aborted || this.state.storage.mounts.length === 0) return;
    this.emit({ type: "pause" });
    this.emit({ type: "problem", problem: failure.problem });
    await this.state.root().debugShell();
  }

  private async tearDown(): Promise<void> {
    await this.teardowns.unwind(
      ({ owner, label }) => {
        this.current = owner;
        this.emit({ type: "teardown", number: owner?.number ?? 0, label });
      },
      ({ label }, error) => this.failures.add(error, `could not ${label}: `),
    );
    this.current = undefined;
    await this.failures.attempt(() => this.host.settle());
    await this.failures.attempt(() => endStrays(this.work.path, this.host.own));
  }

  /** Describes an error, says if a full disk caused it, and names the step that was running. */
  private async describe(error: unknown, prefix: string, isCause: boolean): Promise<Problem> {
    let problem = problemIn(this.current?.plugin, error);
    problem = this.lock?.replay?.explain(problem) ?? problem;
    problem = { ...problem, message: prefix + problem.message };
    if (isCause) problem = await explainSpace(problem, this.state.storage.mounts, this.hostFiles());
    if (isCause) problem = this.memory.explain(problem);
    return this.locate(problem, error instanceof BuildError ? error.key : undefined);
  }

  /** A path in each directory of the host that the build writes to. */
  private hostFiles(): string[] {
    const { rootfsTarball } = this.plan.settings;
    return [
      ...this.state.storage.images.map(({ file }) => file.path),
      ...(rootfsTarball ? [rootfsTarball] : []),
      join(this.work.path, "files"),
    ];
  }

  private locate(problem: Problem, key?: string): Problem {
    return this.current ? atStep(this.current, problem, key) : problem;
  }
}
