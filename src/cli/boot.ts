import { existsSync } from "node:fs";
import { execa } from "execa";
import { DEFAULT_TIMEOUT_SECONDS, Guest } from "../boot/guest.js";
import { qemuCommand, type MachineOptions } from "../boot/machine.js";
import { prepareMachine, type MachineChoices } from "../boot/prepare.js";
import { commandEnvironment } from "../host/process/environment.js";
import { printable } from "../host/process/lines.js";
import { BuildError, usageError } from "../report/errors.js";
import { provision } from "./dependencies.js";
import { createReporter } from "./reporter.js";
import { readText } from "./read-text.js";
import { catchSignals, signalStatus } from "./signals.js";
import { EXIT, type Terminal } from "./terminal.js";

export interface BootFlags extends MachineChoices {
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
  const reporter = await createReporter({}, terminal);
  try {
    const machine = await prepareMachine(
      image,
      flags,
      provision(flags.installDeps, reporter, signal),
    );
    for (const note of machine.notes) terminal.print(`note: ${printable(note)}`, process.stderr);
    const scripted = flags.expect !== undefined || flags.run !== undefined;
    return await (scripted
      ? runUnattended(machine, flags, signal)
      : runInteractively(machine, flags, terminal, signal));
  } catch (error) {
    return reporter.fail(error, signal);
  }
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
  machine: MachineOptions,
  { timeout }: BootFlags,
  terminal: Terminal,
  signal: AbortSignal,
): Promise<number> {
  terminal.print(
    `Booting ${machine.image} (${machine.architecture}, ${machine.machine ?? machine.firmware}). Changes are thrown away. Press Ctrl-A, then X, to quit.`,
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
