import { randomUUID } from "node:crypto";
import { mkdir, open, readFile, rm, type FileHandle } from "node:fs/promises";
import { join } from "node:path";
import { createWorkDirectory } from "../../host/work-directory.js";
import { missingTools, type Tool } from "../../host/machine/tools.js";
import { Runner, type RunOptions } from "../../host/process/runner.js";
import { Unreadable } from "./tree.js";

/** The temporary files and open descriptors of one look at some images. */
export class Workspace {
  /** Parts one answer of a tool from the next. No image holds it, since it is random. */
  readonly marker = `#${randomUUID()}`;
  readonly runner: Runner;
  private readonly files: FileHandle[] = [];
  private count = 0;

  private constructor(
    private readonly directory: string,
    readonly signal: AbortSignal,
  ) {
    this.runner = new Runner(undefined, signal);
  }

  static async use<T>(signal: AbortSignal, work: (space: Workspace) => Promise<T>): Promise<T> {
    const directory = await createWorkDirectory(new Runner());
    return Workspace.within(join(directory.path, "read"), signal, work).finally(() =>
      directory.remove(),
    );
  }

  /** Like `use`, in a new directory that the caller will remove. */
  static async within<T>(
    directory: string,
    signal: AbortSignal,
    work: (space: Workspace) => Promise<T>,
  ): Promise<T> {
    await mkdir(directory);
    const space = new Workspace(directory, signal);
    try {
      return await work(space);
    } finally {
      await Promise.all(space.files.map((file) => file.close()));
    }
  }

  newPath(): string {
    return join(this.directory, String(++this.count));
  }

  async open(path: string, flags = "r"): Promise<FileHandle> {
    const file = await open(path, flags);
    this.files.push(file);
    return file;
  }

  require(needed: Tool): void {
    if (missingTools([needed]).length > 0)
      throw new Unreadable(`this host lacks ${needed.name} (package ${needed.package})`);
  }

  /** Runs a command. Returns the bytes that it printed, and the lines of its standard error. */
  async capture(
    command: readonly string[],
    options: RunOptions,
  ): Promise<{ bytes: Buffer; errors: readonly string[] }> {
    const path = this.newPath();
    const redirected = ["sh", "-c", 'exec "$@" >"$0"', path, ...command];
    const { output } = await this.runner.run(redirected, { label: command[0], ...options });
    const bytes = await readFile(path);
    await rm(path);
    return { bytes, errors: output };
  }
}
