import { existsSync } from "node:fs";
import { connect } from "node:net";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Guest, type GuestOptions } from "../boot/guest.js";
import { prepareMachine, type MachineChoices, type Provision } from "../boot/prepare.js";
import type { Runner } from "../host/process/runner.js";
import { BuildError } from "../report/errors.js";
import { giveFile } from "../boot/give-file.js";

/** How long a service may take to answer once its guest is up. */
const ANSWER_SECONDS = 60;
/** A guest's command may print more, but only this much is kept. */
const LONGEST_OUTPUT = 4 * 1024 * 1024;

export interface WorldOptions extends Pick<MachineChoices, "accel"> {
  /** The command that starts vmdb2-ts. */
  readonly builder: readonly string[];
  readonly provide: Provision;
  /** The seconds that each statement may wait for the guest. */
  readonly timeout: number;
}

/** What the statements of one scenario share: an image, a guest, and the variables for scripts. */
export class World {
  /** The last command that ran in the guest. */
  last?: { command: string; status: number; output: string };
  /** What the user should know about how the guests were started. */
  readonly notes = new Set<string>();
  private choices: Pick<GuestOptions, "user" | "password" | "passphrase" | "passphraseKeys"> &
    MachineChoices = {};
  private guest?: Guest;

  constructor(
    private readonly runner: Runner,
    private readonly options: WorldOptions,
    readonly variables: Record<string, string> & { DATADIR: string },
  ) {}

  /**
   * Builds the scenario's image. A shell expands `spec` and `options`. The build keeps the caller's
   * environment, and so uses their cache and proxy.
   */
  async build(spec: string, options: string): Promise<void> {
    this.variables.IMAGE = join(this.variables.DATADIR, "image");
    const command = [
      "sh",
      "-uc",
      `exec "$@" --output "$IMAGE" ${options} ${spec}`,
      "sh",
      ...this.options.builder,
    ];
    await this.runner.run(command, { env: this.variables, label: "the build", patience: 30 });
  }

  /** Takes an existing image. A shell expands `path`, so that it may use variables. */
  async useImage(path: string): Promise<void> {
    const image = await this.expand(path);
    if (!existsSync(image)) throw new BuildError(`cannot find the image ${image}`);
    this.variables.IMAGE = resolve(image);
  }

  /** Turns Secure Boot on: with the certificate at `path`, which a shell expands, or else Microsoft's. */
  async useSecureBoot(path?: string): Promise<void> {
    this.configure({ secureBoot: true, certificate: path ? await this.expand(path) : undefined });
  }

  /** Gives cloud-init the file at `path`, which a shell expands. */
  async useUserData(path: string): Promise<void> {
    this.configure({ userData: await this.expand(path) });
  }

  /** Adds an empty disk of this size, or the image at this path, which a shell expands. */
  async addDisk(disk: string | number): Promise<void> {
    const added = typeof disk === "number" ? disk : await this.expand(disk);
    this.configure({ disk: [...(this.choices.disk ?? []), added] });
  }

  /** Has the next guest write to a copy of the image at `path`, which a shell expands. */
  async keepIn(path: string): Promise<void> {
    this.configure({ keep: await this.expand(path) });
  }

  configure(choices: World["choices"]): void {
    if (this.guest) throw new BuildError("this must come before the image is booted");
    this.choices = { ...this.choices, ...choices };
  }

  boot(): Promise<void> {
    return this.withGuest((guest) => guest.reachLogin());
  }

  reboot(until?: string): Promise<void> {
    return this.withGuest((guest) => guest.reboot(until));
  }

  cutPower(): Promise<void> {
    return this.withGuest((guest) => guest.cutPower());
  }

  /** Copies the host's file `source`, which a shell expands, to `path` in the guest. */
  async give(source: string, path: string): Promise<void> {
    const file = await this.expand(source);
    await this.withGuest((guest) => giveFile(guest, file, path));
  }

  awaitRefusal(): Promise<void> {
    return this.withGuest((guest) => guest.awaitRefusal());
  }

  waitFor(text: string): Promise<void> {
    return this.withGuest((guest) => guest.waitFor(text));
  }

  async runInGuest(command: string): Promise<void> {
    const chunks: Buffer[] = [];
    let length = 0;
    const status = await this.withGuest((guest) =>
      guest.run(command, (bytes) => {
        length += bytes.length;
        if (length < LONGEST_OUTPUT) chunks.push(bytes);
      }),
    );
    this.last = { command, status, output: Buffer.concat(chunks).toString() };
    this.variables.GUEST_OUTPUT = this.last.output.replaceAll("\0", "").slice(0, 30_000).trimEnd();
  }

  /** Forwards a port of the guest, once, and returns its number on the host. */
  async forward(port: number): Promise<number> {
    const name = `GUEST_PORT_${port}`;
    this.variables[name] ??= String(await this.withGuest((guest) => guest.forward(port)));
    return Number(this.variables[name]);
  }

  /** Connects from the host until the guest's service greets with `text`. */
  async waitForGreeting(port: number, text: string): Promise<void> {
    const local = await this.forward(port);
    await this.boot();
    const deadline = Date.now() + Math.min(ANSWER_SECONDS, this.options.timeout) * 1000;
    let greeting = "";
    while (Date.now() < deadline) {
      greeting = await readGreeting(local, text);
      if (greeting.includes(text)) return;
      await sleep(500, 0, { signal: this.runner.signal });
    }
    throw new BuildError(
      `port ${port} said ${greeting ? JSON.stringify(greeting.slice(-200)) : "nothing"}`,
    );
  }

  async close(): Promise<void> {
    await this.guest?.stop();
    this.guest = undefined;
    for (const name of Object.keys(this.variables))
      if (name.startsWith("GUEST_PORT_")) Reflect.deleteProperty(this.variables, name);
  }

  private expand(word: string): Promise<string> {
    return this.runner.read(["sh", "-uc", `printf %s ${word}`], { env: this.variables });
  }

  /** Runs `use` with a time limit, first starting the guest if it is not running. */
  private async withGuest<T>(use: (guest: Guest) => Promise<T>): Promise<T> {
    const { IMAGE: image } = this.variables;
    if (!image)
      throw new BuildError("there is no image yet", {
        hint: 'start with "GIVEN an image built from SPEC" or "GIVEN the image FILE"',
      });
    const guest = (this.guest ??= await this.start(image));
    return guest.withTimeout(this.options.timeout, this.runner.signal, () => use(guest));
  }

  private async start(image: string): Promise<Guest> {
    const { accel, provide } = this.options;
    const machine = await prepareMachine(image, { ...this.choices, accel }, provide);
    this.choices = { ...this.choices, keep: undefined };
    for (const note of machine.notes) this.notes.add(note);
    return new Guest({ ...this.choices, ...machine });
  }
}

/** What a local port sends, until it has sent `text`, closes, or is silent for 5 seconds. */
async function readGreeting(port: number, text: string): Promise<string> {
  const socket = connect(port, "127.0.0.1").setTimeout(5000, () => socket.destroy());
  let greeting = "";
  try {
    for await (const chunk of socket) {
      greeting = greeting.slice(-4096) + String(chunk);
      if (greeting.includes(text)) break;
    }
  } catch {
    // Nothing listens yet.
  }
  return greeting;
}
