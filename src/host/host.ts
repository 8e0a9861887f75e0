import { randomUUID } from "node:crypto";
import { mkdir } from "node:fs/promises";
import { basename, join } from "node:path";
import { messageOf } from "../report/errors.js";
import type { Listener, Progress } from "../report/events.js";
import type { Secrets } from "../report/secrets.js";
import { NO_NAMESPACES, RENAME_HOST, type Namespaces } from "./machine/namespace.js";
import { Runner, type RunOptions, type RunResult } from "./process/runner.js";
import { BUILD_MARK } from "./strays.js";
import { whenAllEnd } from "./when-all-end.js";

/** Undoes something at the end of a build, whether the build succeeded or not. */
export type Teardown = () => Promise<void> | void;

/** What the engine gives a `Host`. */
export interface HostOptions {
  /** Receives the build's events. */
  readonly emit: Listener;
  /** Aborts when the build is told to stop. */
  readonly signal?: AbortSignal;
  /** The values to mask in all output. */
  readonly secrets: Secrets;
  /** The build's private directory. */
  readonly workDirectory: string;
  /** The namespaces that the build has to itself. By default none. */
  readonly own?: Namespaces;
  /** The caller's umask, which applies to the files that the user gets. */
  readonly umask: number;
  /** Registers a teardown. */
  readonly defer: (label: string, teardown: Teardown) => void;
  /** Reports a warning at the running step. */
  readonly warn: (message: string, hint?: string) => void;
  /** Fails the build from outside the running step. */
  readonly abort: (reason: Error) => void;
}

/**
 * The machine that runs the build. A step uses it to run commands outside the image, to talk to the
 * user, and to get scratch space.
 */
export class Host extends Runner {
  /** A directory that is private to this build, and is removed after it. */
  readonly workDirectory: string;
  /** Whether the build has mount and PID namespaces of its own. */
  readonly isolated: boolean;
  /** @internal The namespaces that the build has to itself. */
  readonly own: Namespaces;
  /** @internal Whether a container masks part of /proc, which can then only be bound, masks and all. */
  readonly hasMaskedProc: boolean;
  /** The umask of whoever started the build, for files that they get. The build itself uses 022. */
  readonly umask: number;
  /**
   * Registers a teardown. Call it as soon as something is acquired. Teardowns run in reverse order,
   * even after a failure. `label` completes the message "could not ...".
   */
  readonly defer: (label: string, teardown: Teardown) => void;
  /** Shows a warning that names the running step. `hint` says what the user can do about it. */
  readonly warn: (message: string, hint?: string) => void;
  /** @internal Fails the build from outside the running step. */
  readonly abort: HostOptions["abort"];
  private readonly secrets: Secrets;
  /** Stops all of it at once, since one piece may be waiting for another. */
  private readonly optionalWork = new AbortController();
  private readonly background: Promise<void>[] = [];
  private readonly lasting: Promise<void>[] = [];
  private scratchMemory?: string;

  /** The engine makes the host. A step gets it from its context. */
  constructor(options: HostOptions) {
    super(options.emit, options.signal, { [BUILD_MARK]: basename(options.workDirectory) });
    this.workDirectory = options.workDirectory;
    this.own = options.own ?? NO_NAMESPACES;
    this.isolated = this.own.processes;
    this.hasMaskedProc = this.own.mounts && !this.own.processes;
    this.umask = options.umask;
    this.defer = options.defer;
    this.warn = options.warn;
    this.abort = options.abort;
    this.secrets = options.secrets;
  }

  /** Tells the user of something that the build decided, such as to reuse a file. */
  info(message: string): void {
    this.emit({ type: "info", message });
  }

  /** Prints text when the build is verbose. */
  print(text: string): void {
    this.emit({ type: "print", text });
  }

  /** Reports how far the running step has come, for the progress display. */
  progress(progress: Progress): void {
    this.emit({ type: "progress", ...progress });
  }

  /** Masks `secret` in all later output. */
  keepSecret(secret: string): void {
    this.secrets.add(secret);
  }

  /** Whether `text` contains a secret, which output would mask. */
  isSecret(text: string): boolean {
    return this.secrets.mask(text) !== text;
  }

  /** @internal The secrets whose values are known. */
  get knownSecrets(): string[] {
    return this.secrets.known;
  }

  /**
   * Lets `work` go on while later steps run. The build waits for it before the teardowns, and fails
   * if it failed.
   */
  inBackground(work: Promise<void>): void {
    work.catch(() => undefined);
    this.background.push(work);
  }

  /**
   * @internal Starts work that only makes the build faster. Its commands print nothing, and are
   * stopped at teardown. Resolves to whether it succeeded, and never rejects.
   */
  optional(
    work: (runner: Runner) => Promise<void>,
    onFailure?: (reason: string) => void,
  ): Promise<boolean> {
    const signal = AbortSignal.any([this.signal, this.optionalWork.signal]);
    const logCommands: Listener = (event) => event.type === "command" && this.emit(event);
    const runner = new Runner(logCommands, signal, { [BUILD_MARK]: basename(this.workDirectory) });
    const succeeds = work(runner).then(
      () => true,
      (error: unknown) => {
        if (!signal.aborted) onFailure?.(messageOf(error));
        return false;
      },
    );
    this.defer("stop the work in the background", async () => {
      this.optionalWork.abort();
      await succeeds;
    });
    return succeeds;
  }

  /** @internal Like `inBackground`, for work that may go on during the teardowns too. */
  alongsideTeardowns(work: Promise<void>): void {
    work.catch(() => undefined);
    this.lasting.push(work);
  }

  /** Waits for all the work given to `inBackground`, and throws its first failure. */
  async settle(): Promise<void> {
    await whenAllEnd([...this.background.splice(0), ...this.lasting.splice(0)]);
  }

  /** @internal Like `settle`, but leaves the work given to `alongsideTeardowns` running. */
  async settleForTeardowns(): Promise<void> {
    await whenAllEnd(this.background.splice(0));
  }

  /**
   * Wraps `command` so that it sees the host name "localhost", and cannot write the build machine's
   * name into the image. Where the host does not allow that, the command is returned as it is.
   */
  anonymous(command: readonly string[]): string[] {
    return this.own.hostName
      ? ["unshare", "--uts", "sh", "-c", `${RENAME_HOST}; exec "$@"`, "sh", ...command]
      : [...command];
  }

  /**
   * Returns an unused path in the work directory, whose last part starts with `name`. Nothing is
   * created.
   */
  scratchPath(name: string): string {
    return join(this.scratchMemory ?? this.workDirectory, basename(this.diskPath(name)));
  }

  /** @internal Like `scratchPath`, for what is large and no secret. It is never kept in memory. */
  diskPath(name: string): string {
    return join(this.workDirectory, `${name}-${randomUUID().slice(0, 8)}`);
  }

  /** @internal Puts later scratch paths in memory, since they may hold an encrypted volume's files. */
  async keepScratchInMemory(): Promise<void> {
    this.scratchMemory ??= await this.memoryDirectory();
  }

  /**
   * Makes a directory in memory, for secrets. Its files stay off the disk even if the build is
   * killed.
   */
  async memoryDirectory(): Promise<string> {
    const path = this.scratchPath("memory");
    await mkdir(path);
    await this.run(["mount", "-t", "tmpfs", "-o", "mode=700", "tmpfs", path]);
    return path;
  }

  /**
   * Runs a shell script on the host, as `sh -ec` would. The script may hold passwords, so it is
   * passed in the environment, which other users cannot read. `wrapper` is a command that starts
   * the shell, such as `["chroot", directory]`.
   */
  script(
    script: string,
    options: RunOptions = {},
    wrapper: readonly string[] = [],
  ): Promise<RunResult> {
    // The kernel limits each variable to 128 KiB.
    const pieces = script.match(/[^]{1,30000}/gu) ?? [""];
    const names = pieces.map((_, index) => `VMDB2_TS_SCRIPT_${index}`);
    const env = {
      ...options.env,
      ...Object.fromEntries(names.map((name, index) => [name, pieces[index]])),
    };
    const start = `eval "unset ${names.join(" ")}; ${names.map((name) => `$${name}`).join("")}"`;
    return this.run([...wrapper, "sh", "-ec", start], { label: "the script", ...options, env });
  }
}
