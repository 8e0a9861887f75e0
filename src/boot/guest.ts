import { randomUUID } from "node:crypto";
import { Duplex } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { execa } from "execa";
import { commandEnvironment } from "../host/process/environment.js";
import { readLines, Tail } from "../host/process/lines.js";
import { BuildError, messageOf } from "../report/errors.js";
import { SerialConsole } from "./console.js";
import { Frames } from "./frames.js";
import { qemuCommand, type MachineOptions } from "./machine.js";
import { REFUSAL } from "./secure-boot.js";
import { LOADERS } from "../loaders/all.js";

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
const PASSPHRASE = /(Please unlock disk|[Ee]nter passphrase for) [^\n]*: ?/;

/** How long to wait for a guest, unless `--timeout` says otherwise. */
export const DEFAULT_TIMEOUT_SECONDS = 600;

export interface GuestOptions extends MachineOptions {
  readonly user?: string;
  readonly password?: string;
  /** For encrypted volumes. */
  readonly passphrase?: string;
  /** The passphrase as keys of the guest's own keyboard, by the names that qemu's sendkey takes. */
  readonly passphraseKeys?: readonly string[];
  readonly onConsole?: (bytes: Buffer) => void;
}

/** An image running in qemu, driven through its serial console. */
export class Guest {
  readonly console: SerialConsole;
  private readonly qemu;
  private readonly monitor: SerialConsole;
  private atLogin = false;
  private loggedIn = false;
  private isRefused = false;
  private commands = 0;

  constructor(private readonly options: GuestOptions) {
    const [file = "", ...args] = qemuCommand(options);
    const chardevs = [
      "-chardev",
      "stdio,id=console,signal=off",
      "-serial",
      "chardev:console",
      "-chardev",
      "socket,id=monitor,fd=3",
      "-mon",
      "monitor",
    ];
    this.qemu = execa(file, [...args, ...chardevs], {
      env: commandEnvironment(),
      stdio: ["pipe", "pipe", "pipe", "pipe"],
      buffer: false,
      reject: false,
    });
    // Node's pipes are sockets, so qemu can both read and write its monitor on this one.
    const monitor = this.qemu.stdio[3];
    if (!(monitor instanceof Duplex)) throw new Error("qemu has no monitor");
    this.monitor = new SerialConsole(monitor, monitor);
    this.console = new SerialConsole(this.qemu.stdout, this.qemu.stdin, options.onConsole);
    const errors = new Tail(3);
    readLines(this.qemu.stderr, (lines) => errors.add(lines));
    void this.qemu.then(({ failed }) => {
      const reason = failed ? `qemu failed (${errors.lines.join("; ")})` : "the guest powered off";
      for (const console of [this.console, this.monitor]) console.end(reason);
    });
  }

  async stop(): Promise<void> {
    this.qemu.kill("SIGKILL");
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
    if (text !== undefined) {
      const marker = Buffer.from(text).toString("latin1");
      await this.console.readUntil(JSON.stringify(text), marker, () => undefined);
    }
    await this.reachLogin();
  }

  /** Resets the machine without warning, so that what it has yet to write to its disk is lost. */
  async cutPower(): Promise<void> {
    this.monitor.send("system_reset\n");
    await this.console.expect("the firmware", { done: RESTART });
    this.atLogin = this.loggedIn = false;
    await this.reachLogin();
  }

  /** Makes a TCP port of the guest reachable on the host's loopback, and returns its number there. */
  async forward(port: number): Promise<number> {
    if (port < 1 || port > 65535) throw new BuildError(`${port} is not a port`);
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
   * Waits for the boot's next event: a login prompt, `wanted`, a failure, or a request for a
   * passphrase, which it answers.
   */
  private async advance(what: string, wanted = /(?!)/): Promise<void> {
    const { console } = this;
    const { passphrase, passphraseKeys } = this.options;
    if (this.isRefused) throw this.refusal();
    const refused = /No key available|[Ii]nvalid passphrase|bad password/;
    const event = await console.expect(what, {
      // After a refusal the firmware tries the network, which takes minutes.
      untrusted: this.options.secureBoot ? REFUSAL : /(?!)/,
      login: /login: /,
      wanted,
      refused,
      failed: BOOT_FAILURE,
      locked: PASSPHRASE,
    });
    if (event === "untrusted") this.isRefused = true;
    if (event === "login") this.atLogin = true;
    // After a failure, give the guest time to print the reason. After a passphrase prompt, give it
    // time to start reading, since it drops what was typed before that.
    if (event === "failed" || event === "locked") await sleep(1000);
    if (event === "failed" && !wanted.test(console.text))
      throw console.failure("the image did not boot");
    if (event === "refused") throw console.failure("the passphrase was refused");
    if (event !== "locked") return;
    if (passphraseKeys) return this.press([...passphraseKeys, "ret"]);
    if (passphrase === undefined)
      throw console.failure("the image asks for a passphrase", "pass --passphrase-file");
    console.send(`${passphrase}\n`);
  }

  private async press(keys: readonly string[]): Promise<void> {
    for (const key of keys) {
      this.monitor.send(`sendkey ${key}\n`);
      // The keyboard's buffer is short, and a slow guest must have time to empty it.
      await sleep(300);
    }
    const unknown = /invalid parameter: (.*)/.exec(this.monitor.text)?.[1];
    if (unknown) throw new BuildError(`qemu has no key "${unknown}"`);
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
