import {
  chmodSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  realpathSync,
  writeFileSync,
} from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { execa } from "execa";
import { removeTree } from "../host/devices/mount-table.js";
import { ImageReader } from "./image-reader.js";
import { diskSteps, type StepData } from "./steps.js";

const PACKAGE = dirname(createRequire(import.meta.url).resolve("vmdb2-ts/package.json"));

/** How a sandbox starts vmdb2-ts. */
export interface RunOptions {
  /** Environment variables to add. A value of undefined removes the variable. */
  readonly env?: Readonly<Record<string, string | undefined>>;
  /** What it reads on standard input. */
  readonly input?: string | Uint8Array;
  /** A command to run it under, such as `["env", "-i"]`. */
  readonly under?: readonly string[];
}

/** How a run of vmdb2-ts ended. */
export interface Outcome {
  /** The exit status, or undefined if a signal killed it. */
  readonly status: number | undefined;
  /** What it printed on standard output, without the last newline. */
  readonly stdout: string;
  /** What it printed on standard error, without the last newline. */
  readonly stderr: string;
}

/**
 * A scratch directory in which a test runs the real command. Temporary files and the cache stay
 * inside it. Call `dispose` when the test ends.
 */
export class Sandbox {
  /** The directory's absolute path. */
  readonly directory = realpathSync(mkdtempSync(join(tmpdir(), "vmdb2-ts-test-")));

  /**
   * Creates the directory. `attempt`, `build` and `steps` load `plugins`, whose paths start at the
   * test's working directory.
   */
  constructor(private readonly options: { readonly plugins?: readonly string[] } = {}) {
    chmodSync(this.directory, 0o755);
    mkdirSync(this.path("tmp"));
  }

  /** The absolute path of a file in the sandbox. */
  path(name: string): string {
    return join(this.directory, name);
  }

  /** Writes a file in the sandbox, creating its directories, and returns its path. */
  write(name: string, contents: string | Uint8Array, mode = 0o644): string {
    const path = this.path(name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, contents);
    chmodSync(path, mode);
    return path;
  }

  /** Writes a spec and returns its name. Step N is on line N + 1. */
  spec(steps: readonly StepData[], name = "test.vmdb"): string {
    this.write(name, `steps:\n${steps.map((step) => `  - ${JSON.stringify(step)}\n`).join("")}`);
    return name;
  }

  /** Starts vmdb2-ts with these arguments, and returns the running execa subprocess. */
  start(args: readonly string[], { env, input = "", under = [] }: RunOptions = {}) {
    const [file = "", ...rest] = [
      ...under,
      process.execPath,
      join(PACKAGE, "dist/src/cli/main.js"),
      ...args,
    ];
    const own = {
      TMPDIR: this.path("tmp"),
      XDG_CACHE_HOME: this.path("cache"),
      VMDB2_TS_CACHE_DIR: undefined,
      SUDO_UID: undefined,
      SUDO_GID: undefined,
    };
    return execa(file, rest, {
      cwd: this.directory,
      env: { ...own, ...env },
      input,
      reject: false,
    });
  }

  /** Runs vmdb2-ts with these arguments until it ends. A failure does not throw. */
  async run(args: readonly string[], options?: RunOptions): Promise<Outcome> {
    const { exitCode, stdout, stderr } = await this.start(args, options);
    return { status: exitCode, stdout, stderr };
  }

  /** Builds a spec of these steps with `--output test.img` and `args`. A failure does not throw. */
  attempt(
    steps: readonly StepData[],
    args: readonly string[] = [],
    options?: RunOptions,
  ): Promise<Outcome> {
    const plugins = (this.options.plugins ?? []).map(
      (name) => `--plugin=${existsSync(name) ? resolve(name) : name}`,
    );
    return this.run(["--output", "test.img", ...plugins, ...args, this.spec(steps)], options);
  }

  /** Like `attempt`, but throws unless the build succeeds. */
  async build(
    steps: readonly StepData[],
    args: readonly string[] = [],
    options?: RunOptions,
  ): Promise<Outcome> {
    const outcome = await this.attempt(steps, args, options);
    if (outcome.status !== 0) throw new Error(`the build failed:\n${outcome.stderr}`);
    return outcome;
  }

  /**
   * Builds `diskSteps()` followed by these steps, and returns a reader for the image. It throws if
   * the build fails.
   */
  async steps(
    steps: readonly StepData[],
    args: readonly string[] = [],
    options?: RunOptions,
  ): Promise<ImageReader> {
    await this.build([...diskSteps(), ...steps], args, options);
    return this.image();
  }

  /** A reader for one partition, counted from 1, of an image in the sandbox. */
  image(name = "test.img", partition = 1): ImageReader {
    return new ImageReader(this.path(name), partition);
  }

  /** Removes the directory and everything in it. */
  dispose(): Promise<void> {
    return removeTree(this.directory);
  }
}
