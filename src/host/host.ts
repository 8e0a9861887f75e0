import { randomUUID } from "node:crypto";
import { mkdir } from "node:fs/promises";
import { basename, join } from "node:path";
import type { Listener, Progress } from "../report/events.js";
import type { Secrets } from "../report/secrets.js";
import { Runner, type RunOptions, type RunResult } from "./runner.js";
import { BUILD_MARK } from "./strays.js";

export const NEUTRAL_NAME = "localhost";

export type Teardown = () => Promise<void> | void;

export interface HostOptions {
  readonly emit: Listener;
  readonly signal?: AbortSignal;
  readonly secrets: Secrets;
  readonly workDirectory: string;
  readonly isolated: boolean;
  /** The caller's umask, which applies to the files that the user gets. */
  readonly umask: number;
  readonly defer: (label: string, teardown: Teardown) => void;
  readonly warn: (message: string, hint?: string) => void;
  readonly abort: (reason: Error) => void;
}

/** The machine that builds, as one build sees it. */
export class Host extends Runner {
  /** Private to this build, and removed after it. */
  readonly workDirectory: string;
  /** Whether the build has mount and PID namespaces of its own. */
  readonly isolated: boolean;
  readonly umask: number;
  /** Registers a teardown. Call it at the moment that something is acquired. */
  readonly defer: HostOptions["defer"];
  readonly warn: HostOptions["warn"];
  /** @internal Fails the build from outside the running step. */
  readonly abort: HostOptions["abort"];
  private readonly secrets: Secrets;
  private readonly background: Promise<void>[] = [];

  constructor(options: HostOptions) {
    super(options.emit, options.signal, { [BUILD_MARK]: basename(options.workDirectory) });
    this.workDirectory = options.workDirectory;
    this.isolated = options.isolated;
    this.umask = options.umask;
    this.defer = options.defer;
    this.warn = options.warn;
    this.abort = options.abort;
    this.secrets = options.secrets;
  }

  /** Tells the user something that the build decided. */
  info(message: string): void {
    this.emit({ type: "info", message });
  }

  /** Prints text when the build is verbose. */
  print(text: string): void {
    this.emit({ type: "print", text });
  }

  progress(progress: Progress): void {
    this.emit({ type: "progress", ...progress });
  }

  /** Masks `secret` in all later output. */
  keepSecret(secret: string): void {
    this.secrets.add(secret);
  }

  /** Whether `text` holds something that would be masked. */
  isSecret(text: string): boolean {
    return this.secrets.mask(text) !== text;
  }

  /** Lets work go on beside the next steps. The build waits for it before the teardowns. */
  inBackground(work: Promise<void>): void {
    work.catch(() => undefined);
    this.background.push(work);
  }

  /** Waits for all work in the background, and throws its first failure. */
  async settle(): Promise<void> {
    const work = this.background.splice(0);
    await Promise.allSettled(work);
    await Promise.all(work);
  }

  /** `command` under a neutral host name, so that what it writes does not carry the builder's. */
  anonymous(command: readonly string[]): string[] {
    const rename = `{ echo ${NEUTRAL_NAME} >/proc/sys/kernel/hostname; } 2>/dev/null; exec "$@"`;
    return this.isolated
      ? ["unshare", "--uts", "sh", "-c", rename, "sh", ...command]
      : [...command];
  }

  /** A fresh path in the work directory. */
  scratchPath(name: string): string {
    return join(this.workDirectory, `${name}-${randomUUID().slice(0, 8)}`);
  }

  /** A fresh directory in memory, for secrets: not even SIGKILL leaves its files on a disk. */
  async memoryDirectory(): Promise<string> {
    const path = this.scratchPath("memory");
    await mkdir(path);
    await this.run(["mount", "-t", "tmpfs", "-o", "mode=700", "tmpfs", path]);
    return path;
  }

  /**
   * Runs a script as `sh -ec` would. It may hold passwords, so it travels in the environment,
   * which other users cannot read, not as an argument. `wrapper` starts the shell.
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
