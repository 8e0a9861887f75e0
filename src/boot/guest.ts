import { randomUUID } from "node:crypto";
import { Duplex } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { execa } from "execa";
import { commandEnvironment } from "../host/process/environment.js";
import { readLines, Tail } from "../host/process/lines.js";
import { BuildError, messageOf } from "../report/errors.js";
import { SerialConsole } from "./console.js";
import { Frames } from "./frames.js";
import { agentOptions, qemuCommand, type MachineOptions } from "./machine.js";
import { REFUSAL } from "./secure-boot.js";
import { LOADERS } from "../loaders/all.js";
import { Agent } from "./agent/agent.js";
import { awaitedDevice, bootFailure, showsLinux, stallFailure } from "./diagnosis.js";
import { Idleness } from "./idleness.js";
import { PASSPHRASE_PROMPT, Passphrases, type PassphraseOptions } from "./passphrases.js";

/** Messages and prompts which show that the boot has failed for good. */
const BOOT_FAILURE = new RegExp(
  [
    /\(initramfs\) |Kernel panic|Rebooting automatically due to panic|No bootable (device|option)|UEFI Interactive Shell|Give root password for maintenance|Press Enter (for (system )?maintenance|to continue)/,
    ...LOADERS.flatMap(({ prompt }) => prompt ?? []),
  ]
    .map(({ source }) => source)
    .join("|"),
);
const RESTART =
  /reboot: Restarting system|SeaBIOS|BdsDxe|UEFI firmware|U-Boot (SPL|20)|Linux version/;

const NEVER = /(?!)/;
/**
 * How long an idle guest gets: if it may be asking for a passphrase, if it shows that it waits for a
 * device, before its systemd runs, and after that. systemd's own timeouts take up to two minutes.
 */
const IDLE_SECONDS = { prompt: 12, device: 20, early: 60, inSystem: 150 };
const SHUTDOWN_SECONDS = 300;

/** How long to wait for a guest, unless `--timeout` says otherwise. */
export const DEFAULT_TIMEOUT_SECONDS = 600;

export interface GuestOptions extends MachineOptions, PassphraseOptions {
  readonly user?: string;
  readonly password?: string;
  readonly onConsole?: (bytes: Buffer) => void;
}

/** An image running in qemu, driven through its serial console. */
export class Guest {
  readonly console: SerialConsole;
  readonly agent: Agent;
  readonly passphrases: Passphrases;
  private readonly idleness: Idleness;
  private readonly qemu;
  private readonly monitor: SerialConsole;
  private atLogin = false;
  private loggedIn = false;
  private isRefused = false;
  private commands = 0;

  constructor(private readonly options: GuestOptions) {
    const [file = "", ...args] = qemuCommand(options);
    const chardevs = [
      ...["-chardev", "stdio,id=console,signal=off", "-serial", "chardev:console"],
      ...["-chardev", "socket,id=monitor,fd=3", "-mon", "monitor"],
      ...agentOptions(options, 4),
    ];
    this.qemu = execa(file, [...args, ...chardevs], {
      env: commandEnvironment(),
      stdio: ["pipe", "pipe", "pipe", "pipe", "pipe"],
      buffer: false,
      reject: false,
    });
    // Node's pipes are sockets, so qemu can both read and write on these.
    const [, , , monitor, port] = this.qemu.stdio;
    if (!(monitor instanceof Duplex && port instanceof Duplex))
      throw new Error("qemu has no monitor");
    this.monitor = new SerialConsole(monitor, monitor);
    this.console = new SerialConsole(this.qemu.stdout, this.qemu.stdin, options.onConsole);
    this.passphrases = new Passphrases(options, this.console, this.monitor);
    this.agent = new Agent(port, this.console);
    this.idleness = new Idleness(this.qemu.pid, () => this.console.notify());
    const errors = new Tail(3);
    readLines(this.qemu.stderr, (lines) => errors.add(lines));
    void this.qemu.then(({ failed }) => {
      const reason = failed ? `qemu failed (${errors.lines.join("; ")})` : "the guest powered off";
      for (const console of [this.console, this.monitor]) console.end(reason);
    });
  }

  /** Ends the guest. One whose disk is kept first gets time to shut down. */
  async stop(): Promise<void> {
    this.idleness.stop();
    if (this.options.isKept && (this.agent.state ?? this.loggedIn)) {
      if (this.agent.state) this.agent.leave("poweroff");
      else this.console.send("sync; PATH=$PATH:/sbin; poweroff || sudo -n poweroff\n");
      await Promise.race([this.qemu, sleep(SHUTDOWN_SECONDS * 1000, 0, { ref: false })]);
    }
    // On SIGTERM, qemu writes out what it holds of the disk.
    this.qemu.kill(this.options.isKept ? "SIGTERM" : "SIGKILL");
    await this.qemu;
  }

  /** Runs `work`, and makes its waits for the console fail after `seconds` or on `signal`. */
  async withTimeout<T>(seconds: number, signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    signal.throwIfAborted();
    const timer = setTimeout(
      () => this.console.end(`timed out after ${seconds} s`),
      seconds * 1000,
    );
    const interrupt = (): void => this.console.end(messageOf(signal.reason));
    signal.addEventListener("abort", interrupt);
    try {
      return await work();
    } finally {
      clearTimeout(timer);
      signal.removeEventListener("abort", interrupt);
    }
  }

  async reachLogin(): Promise<void> {
    while (!this.atLogin) await this.advance("a login prompt");
  }

  /** Waits until systemd has finished the boot, which needs neither a login nor a console. */
  async reachSystem(): Promise<void> {
    const { agent, idleness } = this;
    // Without a serial console, a request for a passphrase shows only in that the guest waits.
    const untyped = [...(this.options.passphrases?.keys() ?? [])];
    const mayBeAsking = (): boolean => untyped.length > 0 && !showsLinux(this.console);
    const patience = () =>
      IDLE_SECONDS[mayBeAsking() ? "prompt" : agent.boots > 0 ? "inSystem" : "early"];
    const isUp = (): boolean => agent.state === "up";
    while (!isUp()) {
      await this.advance(
        "the system to start",
        undefined,
        () => isUp() || idleness.seconds >= patience(),
      );
      if (isUp() || idleness.seconds < patience()) continue;
      const name = mayBeAsking() ? untyped.shift() : undefined;
      if (name === undefined) throw await stallFailure(this.console, agent, this.atLogin);
      await this.passphrases.type(name);
      idleness.seconds = 0;
    }
  }

  /** Waits until Secure Boot has refused a program of the image. Throws if the image boots. */
  async awaitRefusal(): Promise<void> {
    if (!this.options.secureBoot) throw new BuildError("Secure Boot is not on");
    while (!this.isRefused && !this.atLogin) await this.advance("the firmware's refusal", REFUSAL);
    if (this.atLogin) throw this.console.failure("the image booted");
  }

  /**
   * Reboots the guest. It keeps what it wrote to its disk, which only `stop` throws away. Until the
   * console shows `text`, nothing is typed, and boots may fail and start again.
   */
  async reboot(text?: string): Promise<void> {
    if (!this.loggedIn) await this.logIn();
    // The '' keeps the echo of the typed command from matching the message.
    this.console.send(`PATH=$PATH:/sbin; reboot || sudo -n reboot || echo 'cannot re''boot'\n`);
    const outcomes = { refused: /cannot reboot/, done: RESTART };
    if ((await this.console.expect("the reboot", outcomes)) === "refused")
      throw this.console.failure("the guest refused to reboot");
    this.atLogin = this.loggedIn = false;
    this.agent.forget();
    if (text !== undefined) {
      const marker = Buffer.from(text).toString("latin1");
      await this.console.readUntil(JSON.stringify(text), marker, () => undefined);
      this.agent.forget();
    }
    await this.reachLogin();
  }

  /** Resets the machine without warning, so that what it has yet to write to its disk is lost. */
  async cutPower(): Promise<void> {
    this.monitor.send("system_reset\n");
    await this.console.expect("the firmware", { done: RESTART });
    this.atLogin = this.loggedIn = false;
    this.agent.forget();
    await this.reachLogin();
  }

  /** Makes a TCP port of the guest reachable on the host's loopback, and returns its number there. */
  async forward(port: number): Promise<number> {
    if (port < 1 || port > 65535) throw new BuildError(`${port} is not a port`);
    if (this.options.network === false) throw new BuildError("the guest has no network");
    this.monitor.send(`hostfwd_add net tcp:127.0.0.1:0-:${port}\ninfo usernet\n`);
    const listed = new RegExp(`HOST_FORWARD\\] +\\d+ +127\\.0\\.0\\.1 +(\\d+) +\\S+ +${port} `);
    return Number(
      await this.monitor.until("a forwarded port", () => listed.exec(this.monitor.text)?.[1]),
    );
  }

  /** Waits until the console has shown `text`. */
  async waitFor(text: string): Promise<void> {
    const seen = (): true | undefined => this.console.text.includes(text) || undefined;
    const what = JSON.stringify(text);
    while (!seen() && !this.atLogin)
      await this.advance(what, new RegExp(text.replace(/[^\w\s]/g, "\\$&")));
    await this.console.until(what, seen);
  }

  /** Runs a shell command, logging in first if need be, and returns its exit status. */
  async run(command: string, receive: (bytes: Buffer) => void): Promise<number> {
    if (!this.loggedIn) await this.logIn();
    const marker = `--${randomUUID()}--`;
    // The command is sent in base64, since a terminal limits the length of lines and acts on
    // control characters. Its output is piped, so that programs neither page nor colour it.
    const encoded = Buffer.from(command).toString("base64").replace(/.{76}/g, "$&\n");
    const frames = new Frames(++this.commands);
    const { console } = this;
    let status = "";
    await console.readOnly(frames, async () => {
      console.send(
        `PS1=; c=$(base64 -d <<'.'\n${encoded}\n.\n); ` +
          `( { sh -c "$c" </dev/null 2>&1; printf %s ${marker} $? ${marker}; } | ${frames.filter} & )\n`,
      );
      await console.readUntil("the command to end", marker, receive);
      await console.readUntil("its status", marker, (bytes) => (status += bytes.toString()));
    });
    return Number(status);
  }

  /**
   * Waits for the boot's next event, and returns its kind: a login prompt, `wanted`, a change that
   * the caller looks for, or a request for a passphrase, which it answers. It throws on a failure.
   */
  private async advance(what: string, wanted?: RegExp, changed = () => false): Promise<string> {
    const { console, agent } = this;
    if (this.isRefused) throw this.refusal();
    const event = await console.expect(what, {
      // After a refusal the firmware tries the network, which takes minutes.
      untrusted: this.options.secureBoot ? REFUSAL : NEVER,
      login: /login: /,
      wanted: wanted ?? NEVER,
      refused: /No key available|[Ii]nvalid passphrase|bad password|Passphrase incorrect/,
      failed: BOOT_FAILURE,
      locked: PASSPHRASE_PROMPT,
      emergency: () => !wanted && agent.state === "maintenance",
      waiting: () => this.idleness.seconds >= IDLE_SECONDS.device && !!awaitedDevice(console),
      changed,
    });
    if (event === "untrusted") this.isRefused = true;
    if (event === "login") this.atLogin = true;
    // After a failure, give the guest time to print the reason. After a passphrase prompt, give it
    // time to start reading, since it drops what was typed before that.
    if (event === "failed" || event === "locked") await sleep(1000);
    if (event === "emergency" || (event === "failed" && !wanted?.test(console.text)))
      throw await bootFailure(console, agent, "the image did not boot");
    if (event === "waiting") throw await stallFailure(console, agent, this.atLogin);
    if (event === "refused") throw console.failure("the passphrase was refused");
    if (event === "locked") await this.passphrases.answer();
    return event;
  }

  private refusal(): BuildError {
    const hint = this.options.variables
      ? "its loader and kernel must be signed with the certificate's key, and unchanged since"
      : "Microsoft's keys cover only Debian's shim, GRUB and kernels; for a key of your own, give its certificate";
    return this.console.failure("Secure Boot refused the image", hint);
  }

  private async logIn(): Promise<void> {
    const { console } = this;
    const { user = "root", password } = this.options;
    await this.reachLogin();
    const outcomes = { refused: /Login incorrect/, shell: /[#$%>] $/m };
    console.send(`${user}\n`);
    let outcome = await console.expect("a shell", { asked: /Password: ?/, ...outcomes });
    if (outcome === "asked" && password !== undefined) {
      console.send(`${password}\n`);
      outcome = await console.expect("a shell", outcomes);
    }
    if (outcome !== "shell") {
      throw console.failure(
        `cannot log in as ${user}`,
        'pass --user and --password-file, or run "passwd -d root" in the spec',
      );
    }
    // An error shows the end of the console, where a command's output is of more use than messages.
    const silence = "{ dmesg -n 1; [ -d /run/systemd/system ] && kill -s RTMIN+21 1; } 2>/dev/null";
    console.send(`stty -echo -opost; ${silence}; exec env PS1='rea''dy: ' PS2= TERM=dumb sh\n`);
    await console.expect("a shell", { ready: /ready: / });
    this.loggedIn = true;
  }
}
