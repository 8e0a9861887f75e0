import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { execa } from "execa";
import { commandEnvironment } from "../host/environment.js";
import { readLines, Tail } from "../host/lines.js";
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
  private atLogin = false;
  private loggedIn = false;

  constructor(private readonly options: GuestOptions) {
    const [file = "", ...values] = qemuCommand(options);
    this.qemu = execa(
      file,
      [...values, "-chardev", "stdio,id=console,signal=off", "-serial", "chardev:console"],
      {
        env: commandEnvironment(),
        buffer: false,
        reject: false,
      },
    );
    this.console = new SerialConsole(this.qemu.stdout, this.qemu.stdin, options.onConsole);
    const complaints = new Tail(3);
    readLines(this.qemu.stderr, (lines) => complaints.add(lines));
    void this.qemu.then(({ failed }) =>
      this.console.end(
        failed ? `qemu failed (${complaints.lines.join("; ")})` : "the guest powered off",
      ),
    );
  }

  async stop(): Promise<void> {
    this.qemu.kill("SIGKILL");
    await this.qemu;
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
    while (!this.atLogin) await this.advance("a login prompt");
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
