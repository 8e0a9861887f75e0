import { existsSync } from "node:fs";
import { connect } from "node:net";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Guest, type GuestOptions } from "../boot/guest.js";
import { prepareMachine, type Provision } from "../boot/prepare.js";
import type { Runner } from "../host/runner.js";
import { BuildError, messageOf } from "../report/errors.js";

/** How long a service may take to answer once its guest is up. */
const ANSWER_SECONDS = 60;
/** A guest's command may print more, but only this much is kept. */
const LONGEST_OUTPUT = 4 * 1024 * 1024;

export interface WorldOptions {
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
  private access: Pick<GuestOptions, "user" | "password" | "passphrase"> = {};
  private guest?: Guest;

  constructor(
    private readonly runner: Runner,
    private readonly options: WorldOptions,
    readonly variables: Record<string, string> & { DATADIR: string },
  ) {}

  /** `options` are shell words. The build keeps the caller's environment, and so their cache and proxy. */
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

  async use(path: string): Promise<void> {
    const image = await this.runner.read(["sh", "-uc", `printf %s ${path}`], {
      env: this.variables,
    });
    if (!existsSync(image)) throw new BuildError(`cannot find the image ${image}`);
    this.variables.IMAGE = resolve(image);
  }

  configure(access: World["access"]): void {
    if (this.guest) throw new BuildError("this must come before the image is booted");
    this.access = { ...this.access, ...access };
  }

  boot(): Promise<void> {
    return this.withGuest((guest) => guest.reachLogin());
  }

  reboot(): Promise<void> {
    return this.withGuest((guest) => guest.reboot());
  }

  waitFor(text: string): Promise<void> {
    return this.withGuest((guest) => guest.waitFor(text));
  }

  async runInGuest(command: string): Promise<void> {
    const chunks: Buffer[] = [];
    let length = 0;
    const status = await this.withGuest((guest) =>
      guest.run(command, (bytes) => {
        if ((length += bytes.length) < LONGEST_OUTPUT) chunks.push(bytes);
      }),
    );
    this.last = { command, status, output: Buffer.concat(chunks).toString() };
    this.variables.GUEST_OUTPUT = this.last.output.replaceAll("\0", "").slice(0, 30_000).trimEnd();
  }

  async forward(port: number): Promise<number> {
    return Number(
      (this.variables[`GUEST_PORT_${port}`] ??= String(
        await this.withGuest((guest) => guest.forward(port)),
      )),
    );
  }

  /** Connects from the host until the guest's service greets with `text`. */
  async hear(port: number, text: string): Promise<void> {
    const local = await this.forward(port);
    await this.boot();
    let heard = "";
    for (
      const end = Date.now() + Math.min(ANSWER_SECONDS, this.options.timeout) * 1000;
      Date.now() < end;
    ) {
      heard = "";
      const socket = connect(local, "127.0.0.1").setTimeout(5000, () => socket.destroy());
      try {
        for await (const chunk of socket)
          if ((heard = heard.slice(-4096) + String(chunk)).includes(text)) return;
      } catch {
        // Nothing listens yet.
      }
      await sleep(500, 0, { signal: this.runner.signal });
    }
    throw new BuildError(
      `port ${port} said ${heard ? JSON.stringify(heard.slice(-200)) : "nothing"}`,
    );
  }

  async close(): Promise<void> {
    await this.guest?.stop();
    this.guest = undefined;
    for (const name of Object.keys(this.variables))
      if (name.startsWith("GUEST_PORT_")) Reflect.deleteProperty(this.variables, name);
  }

  /** The first statement that needs the guest starts it. */
  private async withGuest<T>(use: (guest: Guest) => Promise<T>): Promise<T> {
    const { IMAGE: image } = this.variables;
    if (!image)
      throw new BuildError("there is no image yet", {
        hint: 'start with "GIVEN an image built from SPEC" or "GIVEN the image FILE"',
      });
    const guest = (this.guest ??= new Guest({
      ...(await prepareMachine(image, {}, this.options.provide)),
      ...this.access,
    }));
    const { timeout } = this.options;
    const { signal } = this.runner;
    signal.throwIfAborted();
    const timer = setTimeout(
      () => guest.console.end(`timed out after ${timeout} s`),
      timeout * 1000,
    );
    const stop = (): void => guest.console.end(messageOf(signal.reason));
    signal.addEventListener("abort", stop);
    try {
      return await use(guest);
    } finally {
      clearTimeout(timer);
      signal.removeEventListener("abort", stop);
    }
  }
}
