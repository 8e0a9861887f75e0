import { setTimeout as sleep } from "node:timers/promises";
import { BuildError } from "../report/errors.js";
import type { SerialConsole } from "./console.js";
import { keysFor } from "./keyboard.js";

export const PASSPHRASE_PROMPT = /(Please unlock disk|[Ee]nter passphrase for) [^\n]*: ?/;

export interface PassphraseOptions {
  /** For encrypted volumes. */
  readonly passphrase?: string;
  /** The passphrase of each volume by its name, in place of one for all. */
  readonly passphrases?: ReadonlyMap<string, string>;
  /** The passphrase as keys of the guest's own keyboard, by the names that qemu's sendkey takes. */
  readonly passphraseKeys?: readonly string[];
}

/** Gives a guest the passphrases of its volumes. */
export class Passphrases {
  /** The named volumes whose passphrase the guest has been given. */
  readonly given = new Set<string>();

  constructor(
    private readonly options: PassphraseOptions,
    private readonly console: SerialConsole,
    private readonly monitor: SerialConsole,
  ) {}

  /** Answers the last prompt on the console. */
  async answer(): Promise<void> {
    const { passphraseKeys, passphrases = new Map<string, string>() } = this.options;
    if (passphraseKeys) return this.press(passphraseKeys);
    const prompt = this.console.text.match(new RegExp(PASSPHRASE_PROMPT, "g"))?.at(-1);
    // GRUB does not know a volume's name, and asks for the first.
    const names = [...passphrases.keys()];
    const name = names.find((one) => prompt?.split(/[\s():]/).includes(one)) ?? names[0];
    const passphrase = this.options.passphrase ?? passphrases.get(name ?? "");
    if (passphrase === undefined)
      throw this.console.failure("the image asks for a passphrase", "pass --passphrase-file");
    if (name !== undefined) this.given.add(name);
    this.console.send(`${passphrase}\n`);
  }

  /** Types a volume's passphrase on the keyboard, for a prompt that cannot be seen. */
  async type(name: string): Promise<void> {
    await this.press(keysFor(this.options.passphrases?.get(name) ?? "") ?? []);
    this.given.add(name);
  }

  private async press(keys: readonly string[]): Promise<void> {
    for (const key of [...keys, "ret"]) {
      this.monitor.send(`sendkey ${key}\n`);
      // The keyboard's buffer is short, and a slow guest must have time to empty it.
      await sleep(300);
    }
    const unknown = /invalid parameter: (.*)/.exec(this.monitor.text)?.[1];
    if (unknown) throw new BuildError(`qemu has no key "${unknown}"`);
  }
}
