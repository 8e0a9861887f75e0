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
import { removeTree } from "../host/mount-table.js";
import { ImageReader } from "./image-reader.js";
import { diskSteps, type StepData } from "./steps.js";

const PACKAGE = dirname(createRequire(import.meta.url).resolve("vmdb2-ts/package.json"));

export interface RunOptions {
  readonly env?: Readonly<Record<string, string | undefined>>;
  readonly input?: string | Uint8Array;
  /** A command that starts vmdb2-ts, such as `env -i`. */
  readonly under?: readonly string[];
}

export interface Outcome {
  readonly status: number | undefined;
  readonly stdout: string;
  readonly stderr: string;
}

/** A scratch directory in which the real command runs. Temporary files and the cache stay inside it. */
export class Sandbox {
  readonly directory = realpathSync(mkdtempSync(join(tmpdir(), "vmdb2-ts-test-")));

  /** `plugins` are loaded into every build; their paths start at the present directory. */
  constructor(private readonly options: { readonly plugins?: readonly string[] } = {}) {
    chmodSync(this.directory, 0o755);
    mkdirSync(this.path("tmp"));
  }

  path(name: string): string {
    return join(this.directory, name);
  }

  /** Writes a file on the host, and returns its path. */
  write(name: string, contents: string | Uint8Array, mode = 0o644): string {
    const path = this.path(name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, contents);
    chmodSync(path, mode);
    return path;
  }

  /** Writes a spec, with one step on each line from the second. */
  spec(steps: readonly StepData[], name = "test.vmdb"): string {
    this.write(name, `steps:\n${steps.map((step) => `  - ${JSON.stringify(step)}\n`).join("")}`);
    return name;
  }

  /** Starts vmdb2-ts with these arguments. */
  start(values: readonly string[], { env, input = "", under = [] }: RunOptions = {}) {
    const [file = "", ...rest] = [
      ...under,
      process.execPath,
      join(PACKAGE, "dist/src/cli/main.js"),
      ...values,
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

  async run(values: readonly string[], options?: RunOptions): Promise<Outcome> {
    const { exitCode, stdout, stderr } = await this.start(values, options);
    return { status: exitCode, stdout, stderr };
  }

  /** Runs a whole spec with `--output test.img`, whatever comes of it. */
  attempt(
    steps: readonly StepData[],
    values: readonly string[] = [],
    options?: RunOptions,
  ): Promise<Outcome> {
    const plugins = (this.options.plugins ?? []).map(
      (name) => `--plugin=${existsSync(name) ? resolve(name) : name}`,
    );
    return this.run(["--output", "test.img", ...plugins, ...values, this.spec(steps)], options);
  }

  /** Like `attempt`, but throws unless the build succeeds. */
  async build(
    steps: readonly StepData[],
    values: readonly string[] = [],
    options?: RunOptions,
  ): Promise<Outcome> {
    const outcome = await this.attempt(steps, values, options);
    if (outcome.status !== 0) throw new Error(`the build failed:\n${outcome.stderr}`);
    return outcome;
  }

  /** Runs steps on a fresh volume tagged `root`, and returns the image. */
  async steps(
    steps: readonly StepData[],
    values: readonly string[] = [],
    options?: RunOptions,
  ): Promise<ImageReader> {
    await this.build([...diskSteps(), ...steps], values, options);
    return this.image();
  }

  image(name = "test.img", partition = 1): ImageReader {
    return new ImageReader(this.path(name), partition);
  }

  dispose(): Promise<void> {
    return removeTree(this.directory);
  }
}
