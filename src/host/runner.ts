import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { Options } from "execa";
import { BuildError, hasCode, messageOf } from "../report/errors.js";
import type { Listener } from "../report/events.js";
import { commandEnvironment, which, type Environment } from "./environment.js";
import { readLines, Tail } from "./lines.js";
import { shellQuote } from "./shell.js";

const TAIL_LINES = 20;
const PATIENCE_SECONDS = 2;
/** How long to wait for the end of output that a daemon may be holding open. */
const DRAIN_MS = 250;
const LONGEST_CAPTURE = 32 * 1024 * 1024;

export interface RunOptions {
  /** Added to the caller's environment; `undefined` removes a variable. */
  readonly env?: Environment;
  /** Pass `env` alone. */
  readonly cleanEnv?: boolean;
  readonly cwd?: string;
  /** Standard input: bytes, which are never logged, or an open file. */
  readonly input?: string | Uint8Array | number;
  /** Open files to pass as descriptors 3 and up. */
  readonly files?: readonly number[];
  /** Return standard output instead of logging it. */
  readonly capture?: boolean;
  /** Return a failing status instead of throwing. */
  readonly mayFail?: boolean;
  /** Sees each line of output; returning true keeps it out of the log. */
  readonly onLine?: (line: string) => boolean;
  /** What to call the command if it fails. */
  readonly label?: string;
  /** How many lines of output a failure shows. */
  readonly tailLines?: number;
  /** The seconds that it gets to clean up after a signal, before it is killed. */
  readonly patience?: number;
  /** Let it finish after a signal, because stopping halfway would lose track of a resource. */
  readonly uninterruptible?: boolean;
}

export interface RunResult {
  readonly status: number;
  /** Empty unless `capture` was set. */
  readonly stdout: string;
  /** The last lines that were logged. */
  readonly output: readonly string[];
}

export class CommandError extends BuildError {
  constructor(
    message: string,
    readonly status: number,
    override readonly output: readonly string[],
  ) {
    super(message, { output });
  }
}

/** Starts every process of a build. */
export class Runner {
  private readonly environment: Environment;

  constructor(
    protected readonly emit: Listener = () => undefined,
    private interruption?: AbortSignal,
    environment: Environment = {},
  ) {
    this.environment = { ...commandEnvironment(), ...environment };
  }

  /** Aborted when the build is told to stop. Long work of a plugin's own should watch it. */
  get signal(): AbortSignal {
    return this.interruption ?? new AbortController().signal;
  }

  /** @internal Teardowns must run to their end, whatever signals came. */
  ignoreInterruption(): void {
    this.interruption = undefined;
  }

  /** Runs a command and returns its standard output, less the final newline. */
  async read(command: readonly string[], options: RunOptions = {}): Promise<string> {
    return (await this.run(command, { ...options, capture: true })).stdout.replace(/\n$/, "");
  }

  /** Runs small commands in one shell, which costs a tenth of starting each from here. */
  async runAll(commands: readonly (readonly string[])[], options: RunOptions = {}): Promise<void> {
    const script = commands.map((command) => command.map(shellQuote).join(" ")).join("; ");
    if (script) await this.run(["sh", "-ec", script], options);
  }

  /** @internal Runs a command on the user's terminal. */
  async interact(command: readonly string[], { env, cwd }: RunOptions): Promise<void> {
    const { execa } = await import("execa");
    const [file = "", ...values] = command;
    await execa(file, values, {
      stdio: "inherit",
      env: { ...this.environment, ...env },
      extendEnv: false,
      cwd,
      reject: false,
      cancelSignal: this.interruption,
    });
  }

  /** Runs a command on the host. A failure throws, with the command's last output. */
  async run(command: readonly string[], options: RunOptions = {}): Promise<RunResult> {
    // It takes longer to load than a spec does to check.
    const { execa } = await import("execa");
    const signal = options.uninterruptible ? undefined : this.interruption;
    signal?.throwIfAborted();
    const shown = command.map(shellQuote).join(" ");
    this.emit({ type: "command", command: shown });

    const [file = "", ...values] = command;
    const { input } = options;
    const stdin = typeof input === "number" ? input : input === undefined ? "ignore" : "pipe";
    const child = execa(file, values, {
      stdio: [stdin, "pipe", "pipe", ...(options.files ?? [])] as Options["stdio"],
      env: { ...(!options.cleanEnv && this.environment), ...options.env },
      extendEnv: false,
      cwd: options.cwd,
      // Its own process group, so that stopping it stops its children.
      detached: true,
      buffer: false,
      reject: false,
    } satisfies Options);
    const { pid, stdout, stderr } = child;
    if (pid === undefined || !stdout || !stderr) {
      const failure = await child;
      // A directory on PATH that cannot be searched hides the usual error.
      const missing =
        hasCode(failure, "ENOENT") ||
        (hasCode(failure, "EACCES") && !file.includes("/") && !which(file));
      throw new BuildError(
        missing ? `${file} is not installed` : `cannot run ${file}: ${messageOf(failure.cause)}`,
      );
    }
    if (typeof input !== "number") child.stdin?.end(input);

    const tail = new Tail(options.tailLines ?? TAIL_LINES);
    const receive = (all: string[]): void => {
      const lines = options.onLine ? all.filter((line) => !options.onLine?.(line)) : all;
      if (lines.length === 0) return;
      tail.add(lines);
      this.emit({ type: "output", lines });
    };
    const readers = (options.capture ? [stderr] : [stdout, stderr]).map((stream) =>
      readLines(stream, receive),
    );
    const captured: Buffer[] = [];
    let capturedBytes = 0;
    if (options.capture) {
      stdout.on("data", (chunk: Buffer) => {
        if ((capturedBytes += chunk.length) <= LONGEST_CAPTURE) captured.push(chunk);
      });
    }

    let killer: NodeJS.Timeout | undefined;
    const stop = (): void => {
      signalProcess(-pid, "SIGTERM");
      killer = setTimeout(
        () => signalProcess(-pid, "SIGKILL"),
        (options.patience ?? PATIENCE_SECONDS) * 1000,
      );
    };
    signal?.addEventListener("abort", stop);
    const [code, killedBy] = (await once(child, "exit")) as [number | null, string | null];
    signal?.removeEventListener("abort", stop);
    clearTimeout(killer);
    if (killer) signalProcess(-pid, "SIGKILL");
    await Promise.race([
      child,
      sleep(options.capture ? DRAIN_MS * 8 : DRAIN_MS, 0, { ref: false }),
    ]);
    for (const reader of readers) reader.flush();
    signal?.throwIfAborted();

    const name = options.label ?? shown;
    if (capturedBytes > LONGEST_CAPTURE) throw new BuildError(`${name} printed too much to keep`);
    const status = code ?? 128;
    if (status !== 0 && !options.mayFail) {
      const ending = killedBy ? `was killed by ${killedBy}` : `failed with exit status ${status}`;
      throw new CommandError(`${name} ${ending}`, status, tail.lines);
    }
    return { status, stdout: Buffer.concat(captured).toString(), output: tail.lines };
  }
}

/** Signals a process, or with a negative id its group, unless it is already gone. */
export function signalProcess(id: number, signal: NodeJS.Signals): void {
  try {
    process.kill(id, signal);
  } catch (error) {
    if (!hasCode(error, "ESRCH", "EPERM")) throw error;
  }
}
