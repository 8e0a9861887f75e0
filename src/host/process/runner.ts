import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { Options } from "execa";
import { BuildError, hasCode, messageOf } from "../../report/errors.js";
import type { Listener } from "../../report/events.js";
import { commandEnvironment, which, type Environment } from "./environment.js";
import { readLines, Tail } from "./lines.js";
import { shellQuote } from "./shell.js";

const TAIL_LINES = 20;
const GRACE_SECONDS = 2;
/** How long to wait for the end of output that a daemon may be holding open. */
const DRAIN_MS = 250;
const LONGEST_CAPTURE = 32 * 1024 * 1024;

/** How to run a command. By default its output is logged, and a failure throws. */
export interface RunOptions {
  /** Variables to add to the build's environment. A value of `undefined` removes one. */
  readonly env?: Environment;
  /** Give the command only the variables in `env`. */
  readonly cleanEnv?: boolean;
  /** The directory on the host in which the command starts. */
  readonly cwd?: string;
  /** Standard input: text or bytes, which are never logged, or an open file's descriptor. */
  readonly input?: string | Uint8Array | number;
  /** The descriptors of open files, which the command gets as descriptors 3 and up. */
  readonly files?: readonly number[];
  /** Return standard output instead of logging it. */
  readonly capture?: boolean;
  /** Return the exit status of a command that fails, instead of throwing a `CommandError`. */
  readonly mayFail?: boolean;
  /** Is called with each line of output. If it returns true, the line is not logged. */
  readonly onLine?: (line: string) => boolean;
  /** What an error message calls the command. By default it shows the whole command line. */
  readonly label?: string;
  /** How many of the last lines of output are kept for an error message. By default 20. */
  readonly tailLines?: number;
  /** The seconds between SIGTERM and SIGKILL when the build is interrupted. By default 2. */
  readonly patience?: number;
  /**
   * Let the command finish even if the build is interrupted. Use it for a command that acquires
   * something, such as a mount, which the build would otherwise lose track of.
   */
  readonly uninterruptible?: boolean;
}

/** What a finished command returned and printed. */
export interface RunResult {
  /** The exit status, or 128 if a signal killed it. It is always 0 unless `mayFail` was set. */
  readonly status: number;
  /** The standard output if `capture` was set, and otherwise empty. */
  readonly stdout: string;
  /** The last lines that were logged. */
  readonly output: readonly string[];
}

/** The error that is thrown when a command fails. */
export class CommandError extends BuildError {
  /** Makes an error that shows `output` below the message. */
  constructor(
    message: string,
    /** The command's exit status, or 128 if a signal killed it. */
    readonly status: number,
    /** The last lines that the command printed. */
    override readonly output: readonly string[],
  ) {
    super(message, { output });
  }
}

/** Runs commands on the host, logs their output, and stops them if the build is interrupted. */
export class Runner {
  private readonly environment: Environment;

  /** The engine makes runners. A step uses its `host`, which is one. */
  constructor(
    /** Receives an event for each command, and for its output. */
    protected readonly emit: Listener = () => undefined,
    private interruption?: AbortSignal,
    environment: Environment = {},
  ) {
    this.environment = { ...commandEnvironment(), ...environment };
  }

  /** Aborts when the build is told to stop. A plugin that does long work itself should watch it. */
  get signal(): AbortSignal {
    return this.interruption ?? new AbortController().signal;
  }

  /** @internal Lets later commands run after a signal, since teardowns must run to their end. */
  ignoreInterruption(): void {
    this.interruption = undefined;
  }

  /** Runs a command and returns its standard output, without the final newline. */
  async read(command: readonly string[], options: RunOptions = {}): Promise<string> {
    return (await this.run(command, { ...options, capture: true })).stdout.replace(/\n$/, "");
  }

  /**
   * Runs short commands in order, and stops at the first that fails. They share one shell, which
   * costs a tenth of starting each with `run`.
   */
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

  /**
   * Runs a command on the host. No shell reads its words, so they need no quoting. A failure throws
   * a `CommandError` with the command's last output.
   */
  async run(command: readonly string[], options: RunOptions = {}): Promise<RunResult> {
    // execa is loaded late, since loading it takes longer than checking a spec.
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
      // The command gets its own process group, so that stopping it stops its children too.
      detached: true,
      buffer: false,
      reject: false,
    } satisfies Options);
    const { pid, stdout, stderr } = child;
    if (pid === undefined || !stdout || !stderr) {
      const failure = await child;
      // If a directory on PATH cannot be searched, a missing command gives EACCES, not ENOENT.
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
        capturedBytes += chunk.length;
        if (capturedBytes <= LONGEST_CAPTURE) captured.push(chunk);
      });
    }

    let killer: NodeJS.Timeout | undefined;
    const stop = (): void => {
      signalProcess(-pid, "SIGTERM");
      killer = setTimeout(
        () => signalProcess(-pid, "SIGKILL"),
        (options.patience ?? GRACE_SECONDS) * 1000,
      );
    };
    signal?.addEventListener("abort", stop);
    const [code, killedBy] = (await once(child, "exit")) as [number | null, string | null];
    signal?.removeEventListener("abort", stop);
    clearTimeout(killer);
    if (killer) signalProcess(-pid, "SIGKILL");
    const drainMs = options.capture ? DRAIN_MS * 8 : DRAIN_MS;
    await Promise.race([child, sleep(drainMs, 0, { ref: false })]);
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
