import { fileURLToPath } from "node:url";
import { execa, type Subprocess } from "execa";
import { isRoot, mayMount } from "../host/machine/capabilities.js";
import { MemoryWatch } from "../host/machine/memory.js";
import { commandEnvironment } from "../host/process/environment.js";
import { isolation, type Isolation, type Namespaces } from "../host/machine/namespace.js";
import { Runner, signalProcess } from "../host/process/runner.js";
import { BuildFailure } from "../report/errors.js";
import { Interrupted, signalStatus } from "./signals.js";

const SCRIPT = fileURLToPath(new URL("worker.js", import.meta.url));

export type WorkerMessage<Job> = { readonly job: Job } | { readonly signal: NodeJS.Signals };

/**
 * The process that runs a job, in namespaces of its own. It has its own session too: a signal from
 * the terminal would kill `unshare`, and with it the teardowns. So signals reach it as messages.
 */
export class Supervisor {
  readonly own: Namespaces;
  private readonly memory = new MemoryWatch();
  private readonly worker: Pick<Subprocess<{ ipc: true }>, "pid" | "sendMessage">;
  /** The worker's exit status, or undefined if it was killed. */
  private readonly ended: Promise<number | undefined>;
  private hasEnded = false;

  private constructor(
    { prefix: [file = "", ...prefix], own }: Isolation,
    readonly rootless: boolean,
  ) {
    this.own = own;
    // After sudo -u, SUDO_UID names another user. Unset it, so that the results are not given to
    // them.
    const changes = { PATH: commandEnvironment().PATH, ...(!isRoot() && { SUDO_UID: undefined }) };
    const worker = execa(file, [...prefix, process.execPath, SCRIPT], {
      env: changes,
      stdio: "inherit",
      ipc: true,
      detached: true,
      reject: false,
    });
    this.worker = worker;
    this.ended = worker.then(({ exitCode }) => exitCode).finally(() => (this.hasEnded = true));
  }

  /** Starts a worker, which then waits for its job. Undefined if the host forbids namespaces. */
  static async start(rootless: boolean, signal?: AbortSignal): Promise<Supervisor | undefined> {
    const found = await isolation(new Runner(undefined, signal), rootless);
    return found && new Supervisor(found, rootless);
  }

  /**
   * Starts the worker that a build will most likely need, so that it loads its code while the spec
   * is planned. A failure is left for `start` to report, if the build does need one.
   */
  static startEarly(): Promise<Supervisor | undefined> {
    return Supervisor.start(!mayMount()).catch(() => undefined);
  }

  /** Gives the worker its job, and returns its exit status. */
  async run(job: object, signal: AbortSignal): Promise<number> {
    signal.throwIfAborted();
    const send = (message: WorkerMessage<object>): void =>
      void this.worker.sendMessage(message).catch(() => undefined);
    send({ job });
    signal.addEventListener("abort", () => {
      if (signal.reason instanceof Interrupted) send({ signal: signal.reason.signal });
    });
    const status = await this.ended;
    if (status === undefined || status === 128 + 9) {
      const hint = "the next build clears away its files";
      const killed = { severity: "error", message: "the build was killed", hint } as const;
      throw new BuildFailure([this.memory.explain(killed)]);
    }
    return status === 0 ? 0 : (signalStatus(signal) ?? status);
  }

  /** Ends a worker that has had no job. */
  async dismiss(): Promise<void> {
    const { pid } = this.worker;
    if (pid !== undefined && !this.hasEnded) signalProcess(-pid, "SIGKILL");
    await this.ended;
  }
}
