import { randomUUID } from "node:crypto";
import { Duplex } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { execa } from "execa";
import { commandEnvironment } from "../host/environment.js";
import { readLines, Tail } from "../host/lines.js";
import { BuildError } from "../report/errors.js";
import { SerialConsole } from "./console.js";
import { qemuCommand, type MachineOptions } from "./machine.js";

/** After any of these, waiting longer is no use. */
const DEAD_END =
  /\(initramfs\) |Kernel panic|grub( rescue)?> |No bootable (device|option)|UEFI Interactive Shell|Give root password for maintenance|Press Enter (for maintenance|to continue)/;
const PASSPHRASE = /(Please unlock disk|[Ee]nter passphrase for) [^\n]*: ?/;

export interface GuestOptions extends MachineOptions {
  readonly user?: string;
  readonly password?: string;
  /** For encrypted volumes. */
  readonly passphrase?: string;
  readonly onConsole?: (bytes: Buffer) => void;
}

/** An image running in qemu, driven through its serial console. */
export class Guest {
  readonly console: SerialConsole;
  private readonly qemu;
  private readonly monitor: SerialConsole;
  private atLogin = false;
  private loggedIn = false;

  constructor(private readonly options: GuestOptions) {
    const [file = "", ...values] = qemuCommand(options);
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
    this.qemu = execa(file, [...values, ...chardevs], {
      env: commandEnvironment(),
      stdio: ["pipe", "pipe", "pipe", "pipe"],
      buffer: false,
      reject: false,
    });
    // Node's pipes are sockets, and so work both ways.
    const monitor = this.qemu.stdio[3];
    if (!(monitor instanceof Duplex)) throw new Error("qemu has no monitor");
    this.monitor = new SerialConsole(monitor, monitor);
    this.console = new SerialConsole(this.qemu.stdout, this.qemu.stdin, options.onConsole);
    const complaints = new Tail(3);
    readLines(this.qemu.stderr, (lines) => complaints.add(lines));
    void this.qemu.then(({ failed }) => {
      const reason = failed
        ? `qemu failed (${complaints.lines.join("; ")})`
        : "the guest powered off";
      for (const console of [this.console, this.monitor]) console.end(reason);
    });
  }

  async stop(): Promise<void> {
    this.qemu.kill("SIGKILL");
    await this.qemu;
  }

  async reachLogin(): Promise<void> {
    while (!this.atLogin) await this.advance("a login prompt");
  }

  /** What the guest wrote to its disk lasts until it is stopped. */
  async reboot(): Promise<void> {
    if (!this.loggedIn) await this.logIn();
    this.console.send(`PATH=$PATH:/sbin; reboot || sudo -n reboot || echo 'cannot re''boot'\n`);
    const outcomes = {
      refused: /cannot reboot/,
      done: /reboot: Restarting system|SeaBIOS|BdsDxe|UEFI firmware/,
    };
    if ((await this.console.expect("the reboot", outcomes)) === "refused")
      throw this.console.failure("the guest refused to reboot");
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
    // Encoded, since a terminal limits lines and acts on control characters. Piped, so that
    // programs neither page nor colour their output.
    const encoded = Buffer.from(command).toString("base64").replace(/.{76}/g, "$&\n");
    this.console.send(
      `PS1=; c=$(base64 -d <<'.'\n${encoded}\n.\n); printf %s ${marker}; ` +
        `( { sh -c "$c" </dev/null 2>&1; printf %s ${marker} $? ${marker}; } | cat & )\n`,
    );
    let status = "";
    await this.console.readUntil("the shell", marker, () => undefined);
    await this.console.readUntil("the command to end", marker, receive);
    await this.console.readUntil(
      "the command's status",
      marker,
      (bytes) => (status += bytes.toString()),
    );
    return Number(status);
  }

  /** Follows the boot as far as the next thing that happens, answering for encrypted disks. */
  private async advance(what: string, wanted = /(?!)/): Promise<void> {
    const { console } = this;
    const { passphrase } = this.options;
    const refused = /No key available|[Ii]nvalid passphrase|bad password/;
    const event = await console.expect(what, {
      login: /login: /,
      wanted,
      refused,
      dead: DEAD_END,
      locked: PASSPHRASE,
    });
    if (event === "login") this.atLogin = true;
    // The reason follows a dead end's first words; and a prompt comes a moment before its reader,
    // which drops what was typed ahead.
    if (event === "dead" || event === "locked") await sleep(1000);
    if (event === "dead" && !wanted.test(console.text))
      throw console.failure("the image did not boot");
    if (event === "refused") throw console.failure("the passphrase was refused");
    if (event !== "locked") return;
    if (passphrase === undefined)
      throw console.failure("the image asks for a passphrase", "pass --passphrase-file");
    console.send(`${passphrase}\n`);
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
    // Neither the kernel nor systemd may write into a command's output.
    const hush = "{ dmesg -n 1; [ -d /run/systemd/system ] && kill -s RTMIN+21 1; } 2>/dev/null";
    console.send(`stty -echo -opost; ${hush}; exec env PS1='rea''dy: ' PS2= TERM=dumb sh\n`);
    await console.expect("a shell", { ready: /ready: / });
    this.loggedIn = true;
  }
}
