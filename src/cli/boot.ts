import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { execa } from "execa";
import { Guest } from "../boot/guest.js";
import { qemuCommand, type MachineOptions } from "../boot/machine.js";
import { prepareMachine, type MachineChoices } from "../boot/prepare.js";
import { commandEnvironment } from "../host/environment.js";
import { BuildError, messageOf, usageError } from "../report/errors.js";
import { provision } from "./dependencies.js";
import { gatherAudience } from "./job.js";
import { catchSignals, signalStatus } from "./signals.js";
import { EXIT, type Terminal } from "./terminal.js";

const DEFAULT_TIMEOUT_SECONDS = 600;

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
  const audience = await gatherAudience({}, terminal);
  try {
    const machine = await prepareMachine(
      image,
      flags,
      provision(flags.installDeps, audience, signal),
    );
    const scripted = flags.expect !== undefined || flags.run !== undefined;
    return await (scripted
      ? drive(machine, flags, signal)
      : interact(machine, flags, terminal, signal));
  } catch (error) {
    return audience.fail(error, signal);
  }
}

async function drive(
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
  const timer = setTimeout(() => guest.console.end(`timed out after ${timeout} s`), timeout * 1000);
  signal.addEventListener("abort", () => guest.console.end(messageOf(signal.reason)));
  try {
    if (flags.expect !== undefined) await guest.waitFor(flags.expect);
    return flags.run === undefined
      ? EXIT.ok
      : await guest.run(flags.run, (bytes) => process.stdout.write(bytes));
  } finally {
    clearTimeout(timer);
    await guest.stop();
  }
}

async function interact(
  machine: MachineOptions,
  { timeout }: BootFlags,
  terminal: Terminal,
  signal: AbortSignal,
): Promise<number> {
  terminal.print(
    `Booting ${machine.image} (${machine.architecture}, ${machine.firmware}). Changes are thrown away. Press Ctrl-A, then X, to quit.`,
    process.stderr,
  );
  const [file = "", ...values] = qemuCommand(machine);
  const result = await execa(
    file,
    [
      ...values,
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
  const text = await readFile(path, "utf8").catch((error: unknown) => {
    throw usageError(`cannot read ${path}: ${messageOf(error)}`);
  });
  return text.split(/\r?\n/, 1)[0];
}
