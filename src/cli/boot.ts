import { existsSync } from "node:fs";
import { execa } from "execa";
import { DEFAULT_TIMEOUT_SECONDS, Guest } from "../boot/guest.js";
import { qemuCommand, type MachineOptions } from "../boot/machine.js";
import { prepareMachine, type MachineChoices } from "../boot/prepare.js";
import { commandEnvironment } from "../host/process/environment.js";
import { printable } from "../host/process/lines.js";
import { BuildError, usageError } from "../report/errors.js";
import { provision } from "./dependencies.js";
import { createReporter, type Reporter } from "./reporter.js";
import { readText } from "./read-text.js";
import { catchSignals, signalStatus } from "./signals.js";
import { EXIT, type Terminal } from "./terminal.js";
import { bootTest } from "../claims/boot-test.js";
import { checkReport } from "../plan/make-plan.js";
import { readSpec } from "../plan/read-spec.js";
import { planJob, type BuildFlags } from "./job.js";

export interface BootFlags
  extends MachineChoices, Pick<BuildFlags, "variable" | "plugin" | "junit" | "waive" | "json"> {
  readonly spec?: string;
  readonly expect?: string;
  readonly run?: string;
  readonly timeout?: number;
  readonly user: string;
  readonly passwordFile?: string;
  readonly passphraseFile?: string;
  readonly installDeps?: boolean;
  readonly verbose?: boolean;
}

/** `vmdb2-ts boot IMAGE`. Returns the exit status. */
export async function bootCommand(
  image: string,
  flags: BootFlags,
  terminal: Terminal,
): Promise<number> {
  if (!existsSync(image)) throw usageError(`cannot find the image ${image}`);
  const { signal } = catchSignals();
  const reporter = await createReporter({ json: flags.json }, terminal);
  try {
    if (flags.spec !== undefined)
      return await testImage(image, flags.spec, flags, reporter, signal);
    if (flags.variable ?? flags.plugin ?? flags.junit ?? flags.waive ?? flags.json)
      throw usageError("--variable, --plugin, --junit, --waive and --json go with --spec");
    const machine = await prepareMachine(
      image,
      flags,
      provision(flags.installDeps, reporter, signal),
    );
    for (const note of machine.notes) terminal.print(`note: ${printable(note)}`, process.stderr);
    const scripted = flags.expect !== undefined || flags.run !== undefined;
    return await (scripted
      ? runUnattended(machine, flags, signal)
      : runInteractively(image, machine, flags, terminal, signal));
  } catch (error) {
    return reporter.fail(error, signal);
  }
}

/** Carries out `--spec`. */
async function testImage(
  image: string,
  name: string,
  flags: BootFlags,
  reporter: Reporter,
  signal: AbortSignal,
): Promise<number> {
  if ((flags.expect ?? flags.run) !== undefined)
    throw usageError("--spec does not go with --expect or --run");
  checkReport(flags.junit, { "the spec": name, "the image": image });
  const spec = await (name === "-" ? readSpec("<stdin>", process.stdin) : readSpec(name));
  // A spec may use the tarball's name, though no step runs now.
  const settings = {
    output: image,
    variable: flags.variable,
    plugin: flags.plugin,
    rootfsTarball: "",
  };
  const claims = await bootTest(await planJob({ spec, flags: settings }), image, {
    ...flags,
    passphrase: await firstLine(flags.passphraseFile),
    onConsole: flags.verbose ? (bytes) => process.stderr.write(bytes) : undefined,
    provide: provision(flags.installDeps, reporter, signal),
    emit: reporter.emit,
    signal,
  });
  reporter.display.passed?.(claims);
  return EXIT.ok;
}

/** Carries out `--expect` and `--run`. */
async function runUnattended(
  machine: MachineOptions,
  flags: BootFlags,
  signal: AbortSignal,
): Promise<number> {
  const { timeout = DEFAULT_TIMEOUT_SECONDS } = flags;
  const guest = new Guest({
    ...machine,
    user: flags.user,
    password: await firstLine(flags.passwordFile),
    passphrase: await firstLine(flags.passphraseFile),
    onConsole: flags.verbose ? (bytes) => process.stderr.write(bytes) : undefined,
  });
  try {
    return await guest.withTimeout(timeout, signal, async () => {
      if (flags.expect !== undefined) await guest.waitFor(flags.expect);
      if (flags.run === undefined) return EXIT.ok;
      return guest.run(flags.run, (bytes) => process.stdout.write(bytes));
    });
  } finally {
    await guest.stop();
  }
}

/** Connects the guest's serial console to the user's terminal. */
async function runInteractively(
  image: string,
  machine: MachineOptions,
  { timeout }: BootFlags,
  terminal: Terminal,
  signal: AbortSignal,
): Promise<number> {
  terminal.print(
    `Booting ${image} (${machine.architecture}, ${machine.machine ?? machine.firmware}). Changes ${machine.isKept ? `go to ${machine.image}` : "are thrown away"}. Press Ctrl-A, then X, to quit.`,
    process.stderr,
  );
  const [file = "", ...args] = qemuCommand(machine);
  const result = await execa(
    file,
    [
      ...args,
      "-chardev",
      "stdio,id=console,mux=on,signal=off",
      "-serial",
      "chardev:console",
      "-mon",
      "console",
    ],
    {
      env: commandEnvironment(),
      stdio: "inherit",
      reject: false,
      cancelSignal: signal,
      timeout: timeout && timeout * 1000,
    },
  );
  if (result.timedOut) throw new BuildError(`timed out after ${timeout ?? 0} s`);
  return signalStatus(signal) ?? (result.failed ? EXIT.failed : EXIT.ok);
}

async function firstLine(path?: string): Promise<string | undefined> {
  if (path === undefined) return undefined;
  const text = await readText(path);
  return text.split(/\r?\n/, 1)[0];
}
